"""Sharing links among sources, with answers that need only a neighbourhood."""
