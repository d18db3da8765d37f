"""The convex relaxation of graph matching, solved with certified bounds in one process, on a GPU or on Spark.

    minimise  ‖AZ − ZB‖_p + λ⟨D, Z⟩   over doubly stochastic Z that is zero outside the support Q

The problem is that of "Massively Distributed Graph Distances" (Moharrer, Gao, Wang, Bento and Ioannidis), which is "the
paper" throughout this package. With L(Z) = AZ − ZB and the dual exponent q, its saddle-point form is

    min over Z ≥ 0,  max over ‖Y‖_q ≤ 1, u, v,  of  ⟨Y, L(Z)⟩ + λ⟨D, Z⟩ + uᵀ(Z1 − 1) + vᵀ(Zᵀ1 − 1).

The *variables* are the entries of Z in Q. The *terms* are the entries of L(Z) that are not always 0, and Y has an entry
for each. In the order in which a solve uses them, the parts of this package are:

- `problem` pads the graphs, works out Q and D, and presolves by colour refinement.
- `plan` chooses the dense or the sparse storage form, and builds `blocks` of rows of the variables and the terms.
- `engines` hold the blocks, in this process or on Spark, and run functions on them.
- `methods` iterate: restarted PDHG, Douglas-Rachford splitting, or the paper's ADMM. `kernels` has the arithmetic.
- `certificate` turns any iterate into a lower and an upper bound.
- `loop` decides when to step, restart, certify, save a `checkpoint` and stop.

`solve` joins them, and is the place to start reading. `small` is a faster route for batches of small pairs, and `gpu`
is the GPU's engine with its own kernels.
"""
