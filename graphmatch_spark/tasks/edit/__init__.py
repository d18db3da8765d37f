"""The edit distance."""
