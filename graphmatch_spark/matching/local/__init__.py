"""Improving a matching: swaps, Frank-Wolfe steps and annealing."""
