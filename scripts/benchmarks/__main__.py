import argparse
import os
import platform
import sys
from importlib import import_module

from .common import MISSED

SUITES = (
    "solvers",
    "iteration",
    "release",
    "real",
    "reading",
    "matching",
    "lovasz",
    "large_matching",
    "mining",
    "layers",
    "editing",
    "embedding",
    "frank_wolfe",
    "consensus",
    "robust",
    "packing",
    "caches",
    "stopping",
    "recipes",
    "spark",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description="Exit status 1 if a target is missed.")
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"{', '.join(SUITES)}; default: all")
    chosen = parser.parse_args().suites or SUITES
    if unknown := set(chosen) - set(SUITES):
        parser.error(f"unknown suite {min(unknown)!r}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for suite in chosen:
        print(f"\n## {suite}", flush=True)
        import_module(f".{suite}", __package__).run()
    print(f"\ntargets missed: {'; '.join(MISSED) or 'none'}")
    sys.exit(bool(MISSED))


if __name__ == "__main__":
    main()
