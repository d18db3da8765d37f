"""Small pairs by the million: each graph is prepared once, and whole solves run in compiled code."""
