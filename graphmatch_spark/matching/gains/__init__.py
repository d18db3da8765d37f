"""The partial matching of two labelled graphs that gains most: the core of edit distances and common subgraphs."""
