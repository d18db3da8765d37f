"""A result folder holds one run's files, whole, and files that are not ours are never touched.

The new files are written to a hidden folder first. Then the old ones are moved out, result.json first, and the new
ones in, result.json last. If that is cut short it is undone: at once, or by whoever opens the folder next.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ..core.errors import InputError, listing
from ..core.storage.folder import Folder
from ..core.storage.locks import locked
from ..version import __version__

FORMAT_VERSION = 1
RESULT, REPORT = "result.json", "report.html"
_STAGE, _PLAN = ".graphmatch-saving", "plan.json"

_SOFT = ("history.csv", "soft_matching.csv", "soft_matching.parquet")
_FILES = {
    "distance": _SOFT,
    "match": (*_SOFT, "matching.csv", "alternatives.csv", "classes.csv", "edges.csv"),
    "edit": ("operations.csv", "unchanged.csv"),
    "pairwise": ("distances.csv", "lower_bounds.csv"),
    "weights": ("weights.csv", "history.csv"),
    "regress": ("model.json", "residuals.csv", "history.csv"),
    "allocate": ("rates.csv", "links.csv"),
    "cache": ("placement.csv", "loads.csv"),
    "consensus": ("point.csv", "history.csv"),
    "match-sites": ("matching.csv", "history.csv"),
    "embed": ("coordinates.csv",),
    "nearest": ("nearest.csv",),
    "sweep": ("results.csv", "runs", "scaling.png", "results.png", "traces.png", "heat_maps.png"),
}
# What we write in the subfolders.
_INSIDE = re.compile(
    r"[^/]+|soft_matching\.parquet/part-[0-9]{9}\.parquet|runs/[0-9a-f]{12}/(history\.csv|heat_map\.npz)"
)
# How our files begin. One that no result.json accounts for is ours to replace only if it does too.
_BEGINNINGS = {
    "history.csv": rb"iteration,seconds,lower_bound,",
    "soft_matching.csv": rb"node_a,node_b,weight\n",
    "matching.csv": rb"node_a,node_b,confidence\n",
    "alternatives.csv": rb"node_a,node_b,confidence\n",
    "classes.csv": rb"graph,class,node\n",
    "edges.csv": rb"source_a,target_a,source_b,target_b,kind(,layer)?\n",
    **dict.fromkeys(_FILES["edit"], rb"kind,source_a,target_a,source_b,target_b,old,new,cost\n"),
    "model.json": rb'{\s*"format_version": [0-9]+,\s*"fitted_model"',
    "residuals.csv": rb"sample,residual_norm\n",
    "rates.csv": rb"source,rate(,touched,messages)?\n",
    "links.csv": rb"link,capacity,load\n",
    "placement.csv": rb"node,item\n",
    "loads.csv": rb"source,target,load_before,load_after\n",
    "point.csv": rb"entry,x\n",
    "weights.csv": rb"row,weight\n",
    "coordinates.csv": rb"name,landmark,x1[,\n]",
    "nearest.csv": rb"name,distance,lower_bound\n",
    "results.csv": rb"run,.*status,variables,terms,",
    REPORT: rb"<!doctype html>.*<title>graphmatch report</title>",
}


def looks_ours(folder: Folder, name: str) -> bool:
    if name in _FILES["pairwise"]:  # a matrix's first line shows little, but the two come together
        return (
            len(
                {folder.read(own, 200).partition(b"\n")[0] if folder.files(own) else None for own in _FILES["pairwise"]}
            )
            == 1
        )
    return name in _BEGINNINGS and re.match(_BEGINNINGS[name], folder.read(name, 2000)) is not None


def _files_of(folder: Folder, names: tuple[str, ...]) -> list[str]:
    return [file for name in names for file in folder.files(name) if _INSIDE.fullmatch(file)]


def _old_files(folder: Folder, kind: str) -> list[str]:
    """What a result of this kind will displace, result.json first. Anything else that is in its way is refused."""
    present, old = set(folder.names()), list[str]()
    if RESULT in present:
        record = folder.read_record(RESULT, FORMAT_VERSION)
        names = _FILES.get(record.get("kind", ""), ())
        if kind == record.get("kind") == "sweep":  # a sweep adds to its runs
            names = tuple(name for name in names if name != "runs")
        old = [RESULT, *_files_of(folder, tuple(name for name in names if name in present))]
    if REPORT in present and looks_ours(folder, REPORT):
        old.append(REPORT)
    wanted = [name for name in _FILES[kind] if name in present and name not in (*old, "runs")]
    in_the_way = _files_of(folder, tuple(wanted))
    foreign = [name for name in in_the_way if "/" not in name and not looks_ours(folder, name)]
    if foreign := foreign + [name for name in wanted if name not in in_the_way and not name.endswith(".parquet")]:
        raise InputError(
            f"{folder.location} holds {listing(foreign)}, which graphmatch did not write and this run would replace: "
            "move that away, or name another folder"
        )
    return old + in_the_way


def _remove_empty(folder: Folder) -> None:
    for name in ("soft_matching.parquet", "runs"):
        if name in folder.names() and not folder.files(name):
            folder.remove(name)


def _settle(folder: Folder) -> None:
    """Undo a change that stopped before its result.json was in place. This too can be cut short and done again."""
    stage = folder / _STAGE
    if _PLAN in stage.names() and RESULT in (new := (stage / "new").files("")):
        for name in stage.read_record(_PLAN, FORMAT_VERSION)["new"]:
            if name not in new:
                folder.move(name, stage / "new")
        for name in sorted((stage / "old").files(""), key=lambda name: name == RESULT):
            (stage / "old").move(name, folder)
    if _PLAN in stage.names():
        _remove_empty(folder)
        stage.remove(_PLAN)
    folder.remove(_STAGE)


@contextmanager
def reserved(folder: Folder, kind: str) -> Iterator[list[str]]:
    """Hold the folder for a result of this kind, or say why it cannot take one. Gives the files that it displaces."""
    with locked(folder):
        _settle(folder)
        yield _old_files(folder, kind)


@contextmanager
def publishing(folder: Folder, record: dict[str, Any]) -> Iterator[Folder]:
    """Gives the folder to write the result's files in. `record` becomes result.json, as it stands at the end."""
    with reserved(folder, record["kind"]) as old:
        stage = folder / _STAGE
        try:
            yield (new := stage / "new")
            new.write_record(RESULT, FORMAT_VERSION, {"written_by": f"graphmatch-spark {__version__}", **record})
            names = sorted(new.files(""), key=lambda name: name == RESULT)
            stage.write_record(_PLAN, FORMAT_VERSION, {"new": names})
            for name in old:
                folder.move(name, stage / "old")
            for name in names:
                new.move(name, folder)
        except InputError as error:
            raise InputError(str(error).replace(f"/{_STAGE}/new", "")) from None
        finally:
            with suppress(InputError):
                _settle(folder)


def result_in(folder: Folder) -> dict[str, Any] | None:
    if RESULT not in folder.names() and _STAGE in folder.names():
        with locked(folder):
            _settle(folder)
    return folder.read_record(RESULT, FORMAT_VERSION) if RESULT in folder.names() else None


def read_result(folder: Folder) -> dict[str, Any]:
    if (record := result_in(folder)) is None:
        raise InputError(f"{folder.location} holds no {RESULT}: give the folder that a run's --out named")
    return record
