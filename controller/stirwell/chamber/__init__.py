"""The one owner of the hardware. `safety` holds its states, and `chamber` is what the rest of Stirwell calls."""
