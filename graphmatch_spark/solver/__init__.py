"""The iteration, its certificate and the two engines that run them."""
