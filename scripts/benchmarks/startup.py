"""First runs after a plain `pip install`, and its kernels against those that are compiled for this processor."""

import os
import subprocess
import tempfile
import venv
from functools import partial
from pathlib import Path
from statistics import median

from .common import report, timed
from .versions import ROOT, Version, in_turn

_ROUNDS = 7
_SMALL = [str(ROOT / "data" / name) for name in ("karate.csv", "florentine.csv")]
_CALL = "import networkx as nx, graphmatch_spark as gm; gm.{}(nx.karate_club_graph(), nx.florentine_families_graph())"
_LONG_RUNS = {
    "dense steps": ("a, b = random_pair(500)", "gm.distance(a, b, tol=0, max_iter=128, threads=1)"),
    "dense steps at p = 1": ("", "gm.distance(a, b, p=1, tol=0, max_iter=128, threads=1)"),
    "sparse steps": (
        "a, b = random_pair(4000, 0.0028); support = random_graph(4000, 0.0014, 2) + sp.eye_array(4000)",
        "gm.distance(a, b, support=support, tol=0, max_iter=128, threads=1)",
    ),
    "small pairs": ("graphs = [nx.gnp_random_graph(20, 0.12, k) for k in range(25)]", "gm.pairwise(graphs, threads=1)"),
    "edit distances": ("", "gm.pairwise(graphs[:3], metric='edit', threads=1)"),
}


def _seconds_with_no_cache(command: list[str]) -> float:
    with tempfile.TemporaryDirectory() as empty:
        environment = {"PATH": os.environ["PATH"], "HOME": empty, "TMPDIR": empty}
        return timed(lambda: subprocess.run(command, cwd=empty, env=environment, check=True, capture_output=True))[0]


def _first_runs(title: str, python: str, commands: dict[str, list[str]]) -> None:
    for name, command in commands.items():
        both = [python, "-c", "import scipy.sparse"], command
        rounds = [list(map(_seconds_with_no_cache, both)) for _ in range(_ROUNDS)]
        scipy, ours = map(median, zip(*rounds, strict=True))
        limit, detail = 4 if name == "distance" else 6, f"{ours:.2f} s against {scipy:.2f} s"
        report(f"{title}: first {name} over importing scipy.sparse", ours / scipy, at_most=limit, detail=detail)


def _commands(program: Path) -> dict[str, list[str]]:
    return {name: [str(program), name, *_SMALL] for name in ("distance", "match", "edit")}


def _long_runs(folder: Path, site: Path) -> None:
    own = {"NUMBA_CACHE_DIR": str(folder / "native")}
    seconds, _ = timed(lambda: subprocess.run([folder / "bin/graphmatch", "compile"], env=os.environ | own, check=True))
    report("seconds for graphmatch compile", seconds)
    versions = [Version(site, **own), Version(site, NUMBA_CACHE_DIR=str(folder / "empty"))]
    for title, (setup, call) in _LONG_RUNS.items():
        ratio = median(shipped / native for native, shipped in in_turn(versions, setup, call, seconds=10))
        report(f"{title}: time with the installed kernels over that with native ones", ratio, at_most=1.05)
    for version in versions:
        version.close()


def _fresh_clone() -> None:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["git", "clone", "--quiet", ROOT, folder], check=True)
        environment = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cache", "PYTHONPATH": ""}
        command = partial(subprocess.run, [f"{folder}/scripts/run", "distance", *_SMALL], env=environment, check=True)
        report("seconds for the README's first command in a fresh clone", timed(command)[0])
        report("  and for its second run", timed(command)[0])


def run() -> None:
    _fresh_clone()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        venv.create(folder, with_pip=True)
        python = str(folder / "bin/python")
        # From git, so that nothing that was compiled in the checkout is used.
        install = [python, "-m", "pip", "install", "--quiet", f"git+{ROOT.as_uri()}"]
        report("seconds for pip install", timed(lambda: subprocess.run(install, check=True))[0])
        _first_runs("command", python, _commands(folder / "bin/graphmatch"))
        functions = {"distance": "distance", "match": "match", "edit": "edit_distance"}
        _first_runs("Python", python, {name: [python, "-c", _CALL.format(own)] for name, own in functions.items()})
        _long_runs(folder, next(folder.glob("lib/*/site-packages")))
