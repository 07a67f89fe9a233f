"""Axes on a CNC board that runs grbl."""
