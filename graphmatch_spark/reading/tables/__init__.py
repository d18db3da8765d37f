"""Splitting text into a table, and judging what its rows and columns are."""
