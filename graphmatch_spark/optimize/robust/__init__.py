"""Robust fitting by model-based optimisation: chapter 6 of Armin Moharrer's thesis."""
