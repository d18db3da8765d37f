#!/usr/bin/env python
"""spark-submit jobs/sweep.py SWEEP.toml [--out DIR] [--dry-run] [--json]"""

import sys

from graphmatch_spark.cli.main import main

if __name__ == "__main__":
    main(["sweep", *sys.argv[1:]])
