"""Timing, measuring memory, and reporting against a target."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple


class Verdict(NamedTuple):
    what: str
    figure: str
    target: str
    outcome: str


VERDICTS: list[Verdict] = []


def data_folder() -> Path | None:
    if "GRAPHMATCH_DATA" not in os.environ:
        print("skipped: set GRAPHMATCH_DATA to the folder of public graphs (docs/benchmarks.md)")
        return None
    return Path(os.environ["GRAPHMATCH_DATA"])


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median time, and the last result."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - began)
    return median(seconds), result


def report(
    what: str, value: float, at_least: float | None = None, at_most: float | None = None, detail: str = ""
) -> None:
    target = f"at least {at_least:g}" if at_least is not None else f"at most {at_most:g}" if at_most is not None else ""
    met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
    outcome = "met" if met else "MISSED"
    if target:
        VERDICTS.append(Verdict(what, f"{value:.4g}", target, outcome))
    verdict = f" [{target}: {outcome}]" if target else ""
    print(f"{what}: {value:.4g}{verdict}{f' ({detail})' if detail else ''}", flush=True)


def require_within(peer: str, value: float, lower: float, upper: float, slack: float) -> None:
    if not lower * (1 - slack) - 1e-7 <= value <= upper * (1 + slack) + 1e-7:
        raise AssertionError(f"{peer} gives {value}, outside the certified interval [{lower}, {upper}]")


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """Its outcome, from a process of its own. That and the arguments go as JSON."""
    call = f"from benchmarks.{Path(function.__code__.co_filename).stem} import {function.__name__} as work"
    program = f"import json, sys; {call}; print(json.dumps(work(*json.loads(sys.argv[1]))))"
    command = [sys.executable, "-c", program, json.dumps(arguments)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def in_new_process(setup: str, work: str, after: str = "") -> dict[str, Any]:
    """The seconds that `work` takes, the peak memory and how much of it `work` adds, and the `result` that is set."""
    program = f"""
import json, re, time, warnings
import graphmatch_spark as gm
warnings.simplefilter("ignore", gm.InputWarning)
def memory(field):
    return 1024 * int(re.search(field + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
result = None
{setup}
open("/proc/self/clear_refs", "w").write("5")  # forget the peak so far
before, began = memory("VmRSS"), time.perf_counter()
{work}
seconds, peak = time.perf_counter() - began, memory("VmHWM")
{after}
print(json.dumps(dict(seconds=seconds, peak=peak, added=peak - before, result=result)))
"""
    return json.loads(subprocess.run([sys.executable, "-c", program], check=True, stdout=subprocess.PIPE).stdout)


def read_unlabelled(path: Path) -> Any:
    """Read a collection whose labels count only where a call names them, as the references have it."""
    import graphmatch_spark as gm

    graphs = gm.read_collection(path)
    graphs[:] = [replace(graph, _labelled=()) for graph in graphs]
    return graphs
