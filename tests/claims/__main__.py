"""Hold every bound and proof against exact arithmetic, on many seeded problems. Exits with 1 if any claim is false."""

import argparse
import sys
import time
import traceback
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from tests.claims.checks import CHECKS

PIECE = 50


def tried(check, seeds):
    """The statuses, the seeds that failed with their errors, and the seconds."""
    statuses, failures, began = Counter(), [], time.process_time()
    warnings.simplefilter("error", RuntimeWarning)
    for seed in seeds:
        try:
            statuses[str(check(np.random.default_rng(seed)))] += 1
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            failures.append(f"seed {seed}: {error!r:.200} in {place.name}, line {place.lineno}")
    return statuses, failures, time.process_time() - began


def main():
    parser = argparse.ArgumentParser("scripts/check-claims", description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=100_000, help="problems in all")
    parser.add_argument("--only", nargs="+", choices=[check.__name__ for check in CHECKS])
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    shares = {check: share for check, share in CHECKS.items() if not options.only or check.__name__ in options.only}
    problems = failed = 0
    with ProcessPoolExecutor() as pool:
        for check, share in shares.items():
            seeds = range(options.first_seed, options.first_seed + options.count * share // sum(shares.values()))
            pieces = [pool.submit(tried, check, seeds[k : k + PIECE]) for k in range(0, len(seeds), PIECE)]
            statuses, failures, seconds = zip(*(piece.result() for piece in pieces), strict=True)
            failures = [failure for own in failures for failure in own]
            counts = ", ".join(f"{count:,} {status}" for status, count in sum(statuses, Counter()).most_common())
            print(f"{check.__name__}: {len(seeds):,} problems, {len(failures)} failed ({counts}); {sum(seconds):.0f} s")
            print(*(f"  {failure}\n" for failure in failures[:5]), sep="", end="", flush=True)
            problems, failed = problems + len(seeds), failed + len(failures)
    print(f"{problems:,} problems, {failed:,} failed")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
