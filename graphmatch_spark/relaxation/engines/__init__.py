"""The engines, which hold a problem's blocks and run work on them.

The local engine has one block of each kind, shared by threads. On Spark there are two layouts. In the `rdd` layout,
which is the paper's, blocks are the records of keyed RDDs. In the faster `resident` layout they stay in the memory of
one barrier stage, whose tasks send each other rows.
"""
