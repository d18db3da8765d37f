"""A faster route for the many small pairs of a collection.

Each graph is padded and presolved once. Whole solves then run in compiled code, a batch of pairs in a call, with the
kernels, restart rules and bounds of the accelerated or the spectral method. Any pair that does not end in an ordinary
way is left to the general solver.
"""
