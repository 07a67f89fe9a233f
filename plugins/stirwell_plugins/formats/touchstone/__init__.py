"""The formats of network analysers: Touchstone, and the older CITIfile."""
