"""Drivers for stirrers and turntables."""
