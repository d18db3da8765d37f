"""A job over a grid of options."""
