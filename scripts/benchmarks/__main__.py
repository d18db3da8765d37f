import argparse
import os
import platform
import sys
import traceback
import warnings
from importlib import import_module

from graphmatch_spark import InputWarning

from .common import VERDICTS, Verdict

SUITES = (
    "overview",
    "startup",
    "solvers",
    "iteration",
    "release",
    "regressions",
    "real",
    "reading",
    "matching",
    "lovasz",
    "large_matching",
    "calibration",
    "mining",
    "labels",
    "layers",
    "editing",
    "finding",
    "libraries",
    "embedding",
    "cohorts",
    "changes",
    "frank_wolfe",
    "consensus",
    "robust",
    "packing",
    "caches",
    "stopping",
    "recipes",
    "spark",
    "held",
    "tables",
    "gpu",
)


def _verdicts_of(suite: str) -> list[Verdict]:
    """A suite that fails keeps the verdicts that it reached, and does not stop the others."""
    print(f"\n## {suite}", flush=True)
    VERDICTS.clear()
    try:
        import_module(f".{suite}", __package__).run()
    except (Exception, SystemExit) as error:
        traceback.print_exc()
        VERDICTS.append(Verdict(repr(error)[:80], "", "runs to its end", "FAILED"))
    return list(VERDICTS)


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="scripts/benchmark", description="Exit status 1 if a target is missed or a suite fails."
    )
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"{', '.join(SUITES)}; default: all")
    chosen = parser.parse_args().suites or SUITES
    if unknown := set(chosen) - set(SUITES):
        parser.error(f"unknown suite {min(unknown)!r}")
    warnings.simplefilter("ignore", InputWarning)
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    rows = [(suite, *verdict) for suite in chosen for verdict in _verdicts_of(suite)]
    print("\n## targets\n\n| suite | what | figure | target | outcome |\n|---|---|---|---|---|")
    for row in rows:
        print(f"| {' | '.join(row)} |")
    met = sum(row[-1] == "met" for row in rows)
    print(f"\n{met} of {len(rows)} met")
    sys.exit(met < len(rows))


if __name__ == "__main__":
    main()
