"""Folders and zip archives with one file for each position."""
