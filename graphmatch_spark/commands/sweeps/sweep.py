"""Sweeps: one job file, a grid of values for its options, and a row of results for each run, with its peak memory."""

import hashlib
import json
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import psutil

from ...results.saving import publishing, reserved, result_in
from ...runtime.errors import InputError, require_choice
from ...runtime.storage.folder import Folder
from ...runtime.uris import base_name, without_secrets
from ..jobs import Job, JobOutcome, command_of, job_of, perform, read_toml
from .result import TABLE, SweepResult
from .summary import RESOURCES, UNFINISHED, averaged

# The columns of every sweep's table. It has a command's own measures too, if one of its runs does.
_MEASURES = (
    "status", "variables", "terms", "stored_variables", "stored_terms", "setup_seconds", "iteration_seconds",
    "iterations", "seconds", "distance", "lower_bound", "gap", "primal_residual", "dual_residual", "epsilon",
    "cost", "value", "dpm", "dpmp", "accuracy", "edge_correctness", "peak_memory_mb", "error",
)  # fmt: skip
_MAX_RUNS = 100_000
_SWEEP_KEYS = ("grid", "cases", "heat_maps", "plot", "across")
_WARM_UP_ITERATIONS = 3
# The options that decide which kernels a job loads.
_KIND_OF_WORK = ("engine", "layout", "method", "precision", "support")


def memory_in_use(with_spark: bool) -> int:
    """Return the memory that this process and its children hold.

    Spark's JVM outlives its sessions, so it counts only `with_spark`. Its workers share pages, which then count once.
    """
    total = 0
    process = psutil.Process()
    for member in (process, *process.children(recursive=True)):
        with suppress(psutil.Error):
            if with_spark:
                total += getattr(memory := member.memory_full_info(), "pss", memory.rss)
            elif member.name() != "java":
                total += member.memory_info().rss
    return total


@contextmanager
def peak_memory(with_spark: bool, every: float = 0.2) -> Iterator[list[int]]:
    """Yield a list whose one entry is the most memory in use so far, sampled `every` so many seconds.

    With Spark it is sampled at most once a second, since counting shared pages is slow.
    """
    peak = [0]
    over = threading.Event()

    def watch() -> None:
        while not over.wait(max(every, 1.0) if with_spark else every):
            peak[0] = max(peak[0], memory_in_use(with_spark))

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield peak
    finally:
        over.set()
        watcher.join()
        peak[0] = max(peak[0], memory_in_use(with_spark))


@dataclass
class PlannedRun:
    """One run of a sweep. `varied` are the values that set it apart. Its `name` changes with any option or input."""

    name: str
    varied: dict[str, Any]
    job: Job


def _digests(file: Path) -> bytes:
    """Return the SHA-256 of a file, or those of the files in a folder. What cannot be read adds nothing."""
    digests = b""
    for part in sorted(file.iterdir()) if file.is_dir() else [file]:
        with suppress(OSError), part.open("rb") as stream:
            digests += hashlib.file_digest(stream, "sha256").digest()
    return digests


def _give_cores(job: Job, cores: int) -> None:
    """Make a job run on so many cores: as threads, as a local Spark master, or as its share of a cluster."""
    master = job.values.get("master", "")
    if not job.on_spark:
        job.values["threads"] = cores
    elif master.startswith("local") or not master:
        job.values["master"] = f"local[{cores}]"
    else:
        job.spark["spark.cores.max"] = str(cores)
        job.values.setdefault("partitions", cores)


def _run_name(options: list[Any], job: Job, digests: Callable[[Path], bytes]) -> str:
    """Return a short hash of a run's options and of the contents of its input files."""
    identity = hashlib.sha256(json.dumps(options, sort_keys=True, default=str).encode())
    keys = job.command.keys
    for key, value in sorted(job.values.items()):
        if key in keys and keys[key].kind in ("path", "paths"):
            for file in map(Path, value if isinstance(value, tuple) else [value]):
                identity.update(digests(file))
    return identity.hexdigest()[:12]


def _planned_run(
    base: dict[str, Any], varied: dict[str, Any], path: Any, digests: Callable[[Path], bytes]
) -> PlannedRun:
    """Return the run for one point of the grid, from the sweep file's other keys in `base` and the `varied` ones."""
    table = dict(base)
    cores = varied.get("cores")
    generated: list[str] = []
    with suppress(InputError):  # job_of names the fault
        generated = [key.name for key in command_of(base | varied).generated]
    for key, value in varied.items():
        if key in generated:
            table["generate"] = {**table.get("generate", {}), key: value}
        elif key not in ("cores", "name"):
            table[key] = value
    job = job_of(table, path, (*_SWEEP_KEYS, "cores", "name", *generated))
    if cores is not None:
        if not isinstance(cores, int) or cores < 1:
            raise InputError(f"{path}: cores must be a whole number above 0, not {cores!r}")
        _give_cores(job, cores)
    return PlannedRun(_run_name([table, cores, varied.get("name")], job, digests), without_secrets(varied), job)


def _check_plot(plot: dict[Any, Any], axes: list[str], path: Any) -> None:
    """Check the keys `plot` and `across`, which choose the measures and the axis of the sweep's plots."""
    try:
        if not isinstance(measures := plot.get("plot", ["seconds"]), list) or not measures:
            raise InputError('plot takes a list of measures, as in plot = ["seconds"]')
        for name in measures:
            require_choice("measure", name, averaged())
        if "across" in plot:
            require_choice("axis", plot["across"], [axis for axis in axes if axis != "seed"])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


class Sweep:
    """A sweep file, expanded into its runs, with the table of the results so far.

    title, folder: the file's name without its suffix, and where the results go.
    runs: one for each case at each point of the grid.
    axes: the keys that tell the runs apart.
    rows: the row of results of each run that has ended, by its name.
    heat_maps: whether to keep each run's soft matching for a picture.
    """

    def __init__(self, path: Any, out: str | None = None) -> None:
        table = read_toml(path)
        grid = table.pop("grid", {})
        cases = table.pop("cases", [{}])
        out_in_file = table.pop("out", None)
        self.heat_maps = table.pop("heat_maps", False)
        self._plot = {key: table.pop(key) for key in ("plot", "across") if key in table}
        if not isinstance(grid, dict) or not all(isinstance(values, list) and values for values in grid.values()):
            raise InputError(f"{path}: each key of [grid] takes a list of values, as in p = [1, 2]")
        if not isinstance(cases, list) or not cases or not all(isinstance(case, dict) for case in cases):
            raise InputError(f"{path}: cases must be tables, each under [[cases]]")
        self.title = Path(base_name(path)).stem
        self.folder = Folder.at(out or (_out_of(out_in_file, path) if out_in_file else f"out/{self.title}"))
        if (count := len(cases) * math.prod(map(len, grid.values()))) > _MAX_RUNS:
            raise InputError(
                f"{path}: the sweep has {count:,} runs, over the limit of {_MAX_RUNS:,}: thin out its grid"
            )
        points = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
        # A case's own value stands, so the same run can come up twice; it is kept once.
        digests = cache(_digests)
        runs = [_planned_run(table, {**case, **point, **case}, path, digests) for case in cases for point in points]
        self.runs = list({run.name: run for run in runs}.values())
        varied = dict.fromkeys(key for run in self.runs for key in run.varied)
        self.axes = list(dict.fromkeys(["name", *grid]) if all("name" in case for case in cases) else varied)
        # A cache's cost is both an option and a measure. If any run varies it, the column is the option's.
        self._measures = [key for key in _MEASURES if key not in varied]
        _check_plot(self._plot, self.axes, path)
        self._session_settings: Any = None
        self._warmed_up: set[str] = set()
        self._read_table()

    def _read_table(self) -> None:
        """Load the rows that the folder already has."""
        self.rows: dict[str, dict[str, Any]] = {}
        if (result_in(self.folder) or {}).get("kind") == "sweep" and TABLE in self.folder.names():
            from ...results.tables import read_records

            self.rows = {row["run"]: row for row in read_records(self.folder, TABLE)}

    @contextmanager
    def running(self) -> Iterator[None]:
        """Hold the folder against other processes while runs are performed."""
        with reserved(self.folder, SweepResult._files):
            self._read_table()  # another run may have ended since
            self.save()
            yield

    def is_done(self, run: PlannedRun) -> bool:
        """Return whether this run has a row, and neither failed nor was interrupted."""
        return run.name in self.rows and self.rows[run.name]["status"] not in UNFINISHED

    def perform(self, run: PlannedRun) -> dict[str, Any]:
        """Do one run and add its row to the table. A failure is recorded, not raised."""
        row: dict[str, Any] = {"run": run.name, **{key: str(value) for key, value in run.varied.items()}}
        interrupted = False
        try:
            self._use_session_for(run.job)
            self._warm_up(run.job)
            with peak_memory(run.job.on_spark) as peak:
                outcome = perform(run.job)
            record = outcome.result._record()
            row |= {key: record.get(key) for key in self._measures}
            row["peak_memory_mb"] = round(peak[0] / 1e6)
            row |= {name: record[name] for name, *_ in run.job.command.measures if record.get(name) is not None}
            interrupted = outcome.interrupted
            self._keep_details(run, outcome)
        except Exception as error:
            cause = (without_secrets(str(error)).splitlines() or [""])[0]
            row |= {"status": "failed", "error": f"{type(error).__name__}: {cause}"}
        self.rows[run.name] = row
        self.save()
        if interrupted:
            raise KeyboardInterrupt
        return row

    def _use_session_for(self, job: Job) -> None:
        """Start the Spark session that a job needs. Its cores are fixed, so other cores need another session."""
        wanted = (job.values.get("master"), job.spark) if job.on_spark else None
        if self._session_settings is not None and wanted != self._session_settings:
            from ...spark.session import stop_own_session

            stop_own_session()
        if job.on_spark and wanted != self._session_settings:
            from ...spark.readiness import ready_session
            from ...spark.session import session

            session(job.values.get("master"), job.spark, overriding=True)
            self._warmed_up.clear()
            ready_session()  # so that the first run's set-up time does not include starting Spark
        self._session_settings = wanted

    def _warm_up(self, job: Job) -> None:
        """In a sweep that measures scaling, run a few iterations of a job, unless its like has run in this session.

        A first run loads kernels and starts Spark's workers, which would show as a speed-up of the later ones.
        """
        kind = repr(
            [job.command.name, job.generate and job.generate.get("setting"), *map(job.values.get, _KIND_OF_WORK)]
        )
        if set(RESOURCES) & set(self.axes) and kind not in self._warmed_up:
            brief = {"max_iter": _WARM_UP_ITERATIONS} if "max_iter" in job.command.keys else {}
            values = {key: value for key, value in job.values.items() if key not in ("out", "checkpoint", "resume")}
            if perform(replace(job, values=values | brief)).interrupted:
                raise KeyboardInterrupt
            self._warmed_up.add(kind)

    def _keep_details(self, run: PlannedRun, outcome: JobOutcome) -> None:
        """Save a run's history, and its heat map if the sweep asks for those."""
        folder = self.folder / "runs" / run.name
        if "history" in outcome.result.tables:
            outcome.result._table("history").write(folder, "history.csv")
        if self.heat_maps and (matrix := outcome.call.heat_map(outcome.result)) is not None:
            folder.write_arrays("heat_map.npz", {"matrix": matrix})

    def save(self) -> None:
        """Write the table of all the rows, and the sweep's result.json."""
        from ...results.tables import ResultTable

        used = dict.fromkeys(key for row in self.rows.values() for key in row)
        measures = [*_MEASURES, *(key for key in averaged() if key in used and key not in _MEASURES)]
        columns = [*(key for key in used if key not in measures), *measures]
        record = {"kind": "sweep", "title": self.title, "axes": self.axes, "runs": [run.name for run in self.runs]}
        rows = (
            [_as_number(row.get(key)) if key in measures else row.get(key) for key in columns]
            for row in self.rows.values()
        )
        with publishing(self.folder, record | self._plot, SweepResult._files) as folder:
            ResultTable.of_rows(columns, rows).write(folder, TABLE)


def _out_of(out: Any, path: Any) -> str:
    """Return the sweep file's `out`, checked and resolved as a job file's is."""
    return str(job_of({"a": "", "b": "", "out": out}, path).values["out"])


def _as_number(value: Any) -> Any:
    """Turn a negative number that was read back as text into a float, so that it is not escaped as a formula."""
    with suppress(ValueError):
        return float(value) if isinstance(value, str) and value.startswith("-") else value
    return value
