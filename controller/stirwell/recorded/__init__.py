"""Recorded data: reading, analysing, replaying and exporting them."""
