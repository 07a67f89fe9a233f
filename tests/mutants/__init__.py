"""Removing each safeguard in turn, to see that a test notices."""
