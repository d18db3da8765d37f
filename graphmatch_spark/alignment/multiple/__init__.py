"""Multiple graph alignment: every graph of a cohort is matched to one template, the mean of the aligned graphs.

`template` keeps that mean, `placement` matches one graph to it, `symmetry` turns one over, and `joint` has the order
in which that is done.
"""
