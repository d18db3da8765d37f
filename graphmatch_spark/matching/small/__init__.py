"""Searches that only small pairs can afford: annealing with restarts, and branch and bound."""
