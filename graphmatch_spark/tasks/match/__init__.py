"""Which node is which."""
