"""One run, live or recorded: from its request to its result."""
