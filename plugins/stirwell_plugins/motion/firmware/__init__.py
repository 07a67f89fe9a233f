"""Stepper drivers on an Arduino Uno that runs the step generator in firmware/."""
