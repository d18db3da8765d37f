"""Linear assignment on the allowed pairs."""
