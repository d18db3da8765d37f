"""The solver's compiled arithmetic. The local engine and Spark run these kernels and no others.

Most kernels take a block's `RowLayout`, and work on its rows from `first` up to `last`, so that threads can share a
block. They allocate nothing. An array that comes with an `origin` holds only a tile of the block: entry k is at index
k − origin. `load`, `store` and the other SIMD operations work on WIDTH consecutive entries at once.

Every sum and norm weighs an entry by the number of entries of the problem before presolve that it stands for.
"""
