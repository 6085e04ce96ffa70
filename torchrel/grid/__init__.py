"""The power system as plain, immutable data."""
