"""Run files: one SQLite database for each run. docs/files.md describes the format."""
