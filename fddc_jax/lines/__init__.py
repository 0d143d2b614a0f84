"""The lines of an orbit's spectrum: which are free modes, and what the others are made of."""
