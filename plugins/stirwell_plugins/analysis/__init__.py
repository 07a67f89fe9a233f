"""Analysis methods."""
