"""The `fddc` command."""
