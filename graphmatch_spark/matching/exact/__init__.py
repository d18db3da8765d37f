"""Branch and bound, for pairs of up to 63 nodes."""
