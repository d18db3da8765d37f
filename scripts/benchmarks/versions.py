"""A version of the package in a process of its own, to be timed in turn with another. A release needs git."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
FIRST_RELEASE, LAST_RELEASE = "ab8304e", "fc55c03"

_WORKER = """
import json, sys, time, warnings
import networkx as nx
import numpy as np
import graphmatch_spark as gm
from graphmatch_spark.graphs.generators import generate_pair

def correlations(n, seed):
    random = np.random.default_rng(seed)
    signals = random.normal(size=(n, 6)) @ random.normal(size=(6, 250))
    matrix = abs(np.corrcoef(signals + 1.5 * random.normal(size=(n, 250))))
    return (matrix + matrix.T) / 2 - np.diag(matrix.diagonal())

warnings.simplefilter("ignore")
for line in sys.stdin:
    setup, call, answer = json.loads(line)
    exec(setup)
    began = time.perf_counter()
    result = eval(call)
    print(json.dumps([time.perf_counter() - began, *eval(answer)]), flush=True)
"""


class Version:
    def __init__(self, folder: Path | str, **environment: str) -> None:
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        command = [sys.executable, "-c", _WORKER]
        self.process: Any = subprocess.Popen(command, cwd=folder, env=os.environ | environment, **pipes)

    def run(self, setup: str, call: str, answer: str = "()") -> tuple[Any, ...]:
        """The seconds that `call` takes, and then the `answer`, which is a tuple made from its `result`."""
        print(json.dumps([setup, call, answer]), file=self.process.stdin, flush=True)
        return tuple(json.loads(self.process.stdout.readline()))

    def close(self) -> None:
        self.process.communicate()


@contextmanager
def beside(release: str) -> Iterator[list[Version]]:
    """That release, and this checkout."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["git", "archive", release, "graphmatch_spark"]
        archive = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        versions = [Version(folder), Version(ROOT)]
        try:
            yield versions
        finally:
            for version in versions:
                version.close()


def in_turn(versions: list[Version], setup: str, call: str, seconds: float) -> list[list[float]]:
    """The times of each, in rounds that take about so many seconds in all. A first round compiles, and is left out."""
    for version in versions:
        version.run(setup, call)
    rounds: list[list[float]] = []
    while len(rounds) < 6 or sum(map(sum, rounds)) < seconds:
        # They take turns to go first, since memory that the other has just freed is slow to come by.
        way = (-1) ** len(rounds)
        rounds.append([version.run("", call)[0] for version in versions[::way]][::way])
    return rounds
