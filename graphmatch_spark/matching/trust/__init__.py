"""Which pairs to believe: partial matchings, and calibrated probabilities."""
