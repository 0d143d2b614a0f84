"""Whole problems: from a file's description to a solution, and on to other tools."""
