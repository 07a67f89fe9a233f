"""Streaming estimators and the stop rule. Arrays in, values out: no I/O and no clock."""
