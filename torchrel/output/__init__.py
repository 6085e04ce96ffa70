"""Results to the terminal, JSON, CSV, pictures and HTML."""
