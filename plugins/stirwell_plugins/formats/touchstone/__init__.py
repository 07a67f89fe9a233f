"""Touchstone files."""
