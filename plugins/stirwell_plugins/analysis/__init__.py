"""Analysis methods. The functions that each module lists in `__all__` are public, and take arrays of N × M."""
