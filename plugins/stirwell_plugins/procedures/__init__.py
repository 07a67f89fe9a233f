"""The built-in procedures."""
