"""Commercial turntables and stirrers."""
