"""From two graphs and the user's options to the reduced problem that the solver sees."""
