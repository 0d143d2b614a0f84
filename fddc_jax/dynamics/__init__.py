"""Vector fields behind one small interface."""
