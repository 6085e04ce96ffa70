"""How likely a state is."""
