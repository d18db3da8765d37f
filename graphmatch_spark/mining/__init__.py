"""Distances within collections of graphs."""
