"""Clues: what speaks for a pair beside the edges. How much each kind counts is learned as the matching grows."""
