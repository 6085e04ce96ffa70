"""Chronological simulation: the indices, their spread over the years, and logs."""
