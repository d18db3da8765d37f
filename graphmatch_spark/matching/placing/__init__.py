"""Placing the smaller graph's nodes on the larger one's by annealing, in memory that follows the edges."""
