"""Stepper drivers on the pins of a Raspberry Pi."""
