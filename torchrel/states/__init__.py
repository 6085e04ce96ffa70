"""Which states to look at."""
