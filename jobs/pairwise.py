#!/usr/bin/env python
"""spark-submit jobs/pairwise.py JOB.toml [--out DIR] [--resume] [--json]"""

import sys

from graphmatch_spark.cli.main import main

if __name__ == "__main__":
    main(["run", *sys.argv[1:]], default_engine="spark")
