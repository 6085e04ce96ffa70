"""What drives failure rates and output."""
