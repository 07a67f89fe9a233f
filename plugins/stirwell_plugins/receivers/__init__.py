"""The instruments that take the samples."""
