"""Everything that touches Apache Spark: sessions, jobs, DataFrames, and the two ways to keep a run's state there.

This is the only package that imports pyspark, and it knows nothing of the algorithms. In the `resident` layout the
state is in the memory of one barrier `stage`, whose `worker`s talk over `channels`. In the `rdd` layout it is the
records of `keyed` RDDs, and each step is a job. `layouts` chooses between them. `arrays` and `block_sets` run on
either.
"""
