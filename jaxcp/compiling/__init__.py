"""Compiling, and keeping traces between commands. Nothing here changes a result."""
