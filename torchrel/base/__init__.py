"""What every layer shares, and what knows nothing of power systems."""
