"""A live run. `run` sets it up, and `sampling` is its loop."""
