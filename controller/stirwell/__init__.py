"""Stirwell: measure in a reverberation chamber until the uncertainty target is met."""
