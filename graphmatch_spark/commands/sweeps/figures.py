"""The page and the plots for a sweep."""

from typing import Any

import numpy as np

from ...core.storage.folder import Folder
from ...reading.tables.cells import is_number
from ...results import markup, plots
from ...results.csv_files import read_history, read_records
from .plan import TABLE
from .summary import as_table, summarise

_MOST_TRACES, _MOST_HEAT_MAPS = 8, 12
_LABELS = {"iteration_seconds": "seconds for an iteration", "terms": "terms |I|", "dpm": "DPM", "dpmp": "DPMP"}
_COSTS: tuple[str, ...] = (
    "terms",
    "iterations",
    "seconds",
    "setup_seconds",
    "iteration_seconds",
    "peak_memory_mb",
    "speed_up",
)
_COSTS += ("placing_seconds", "mean_touched", "most_touched", "mean_messages", "total_messages")
_MEANINGS = {
    "dpm": "dpm: the mean mass that the soft matching puts on the true pairs.",
    "dpmp": "dpmp: the share of true pairs once it is rounded to a permutation.",
    "accuracy": "accuracy: the share of true pairs in the refined matching.",
    "gap": "gap: the width of the certified interval, over its upper end.",
    "clean_loss": "clean loss: the mean norm of the residual on the training samples that are not outliers.",
    "test_loss": "test loss: the same on samples that the fit has not seen.",
    "relative_error": "relative error: the share of the exact optimum that is lost. Overloads can make it negative.",
    "speed_up": "speed up: in time for an iteration, over the same run on the fewest cores.",
}

Row = dict[str, Any]


def _label(row: Row, axes: list[str]) -> str:
    return ", ".join(row[axis] if axis == "name" else f"{axis}={row[axis]}" for axis in axes if row.get(axis))


def _against(lines: list[Row], axes: list[str], across: str, measures: list[str]) -> bytes:
    """`across` is an axis, or terms in place of nodes. The other axes make the curves."""
    others = [axis for axis in axes if axis not in (across, "seed") and (axis, across) != ("nodes", "terms")]
    curves: dict[str, list[Row]] = {}
    for line in lines:
        curves.setdefault(_label(line, others), []).append(line)
    figure, panels = plots.panels(len(measures), 3.6)
    kinds = list(dict.fromkeys(line[across] for line in lines))
    numeric = all(is_number(str(line[across])) for line in lines)
    if numeric and across != "terms":  # values that span orders of magnitude are spaced evenly instead
        gaps = np.diff(sorted({float(line[across]) for line in lines}))
        numeric = not len(gaps) or gaps.max() < 20 * gaps.min()
    for panel, measure in zip(panels, measures, strict=True):
        for k, (label, members) in enumerate(curves.items()):
            points = [
                (float(line[across]) if numeric else line[across], line[measure]) for line in members if measure in line
            ]
            if points:
                style = ("-", "--", ":")[k // len(plots.PALETTE) % 3] if numeric else ""
                if not numeric:  # side by side, so that equal values do not hide each other
                    points = [(kinds.index(x) + 0.6 * ((k + 0.5) / len(curves) - 0.5), y) for x, y in points]
                panel.plot(*zip(*sorted(points), strict=True), marker="o", ms=4, ls=style, label=label)
        panel.set(xlabel=_LABELS.get(across, across), ylabel=_LABELS.get(measure, measure.replace("_", " ")))
        if not numeric:
            panel.set_xticks(range(len(kinds)), kinds, rotation=90 * (sum(map(len, kinds)) > 40))
        if across == "terms":
            plots.logarithmic(panel.xaxis)
            plots.logarithmic(panel.yaxis)
    if len(curves) > 1:
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper", fontsize=7)
    return plots.png(figure)


def _traces(folder: Folder, rows: list[Row], axes: list[str]) -> bytes:
    histories = [read_history(folder / "runs" / row["run"]) for row in rows]
    shown = [("iteration", measure) for measure in ("distance", "gap", "primal_residual", "dual_residual")]
    if not any(history["primal_residual"].any() for history in histories):  # Frank-Wolfe has none
        shown = [("iteration", "gap"), ("seconds", "gap")]
    figure, panels = plots.panels(len(shown), 2.6, columns=2)
    for panel, (across, measure) in zip(panels, shown, strict=True):
        for row, history in zip(rows, histories, strict=True):
            marker = "o" if len(history["iteration"]) < 20 else ""
            panel.plot(
                history[across], np.maximum(history[measure], 1e-12), marker=marker, ms=3, label=_label(row, axes)
            )
        panel.set(xlabel=across, ylabel=measure.replace("_", " "))
        plots.logarithmic(panel.yaxis)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper", fontsize=7)
    return plots.png(figure)


def _heat_maps(folder: Folder, rows: list[Row], axes: list[str]) -> bytes:
    figure, panels = plots.panels(len(rows), 2.4, columns=min(len(rows), 4))
    for panel, row in zip(panels, rows, strict=True):
        image = plots.draw_matrix(
            panel, (folder / "runs" / row["run"]).read_arrays("heat_map.npz")["matrix"], **plots.mass_style(1)
        )
        panel.set_title(_label(row, axes), fontsize=8)
    figure.colorbar(image, ax=panels, shrink=0.8)
    return plots.png(figure)


def _summary(rows: list[Row], axes: list[str]) -> list[str]:
    """Answers and costs get a table each, so that neither is wider than the page."""
    header, cells = as_table(summarise(rows, axes))
    parts = []
    for costs in (False, True):
        kept = [k for k, name in enumerate(header) if name in axes or (name in _COSTS) == costs]
        if any(header[k] not in axes for k in kept):
            parts.append(
                markup.table([header[k].replace("_", " ") for k in kept], ([row[k] for k in kept] for row in cells))
            )
    return [*parts, markup.bullets(meaning for name, meaning in _MEANINGS.items() if name in header)]


def sweep_page(folder: Folder, record: dict[str, Any]) -> tuple[str, list[str]]:
    """The plots are also written as files of their own."""
    axes, rows = record["axes"], [row for row in read_records(folder, TABLE) if row["run"] in record["runs"]]
    good, failed = ([row for row in rows if (row["status"] == "failed") == wanted] for wanted in (False, True))
    answer = f"The sweep {record['title']} has finished {len(good):,} of its {len(record['runs']):,} runs" + (
        f"; {len(failed):,} failed." if failed else "."
    )
    parts = [
        markup.heading("Summary"),
        markup.paragraph("Means over the seeds."),
        *_summary(rows, axes),
    ]
    lines = summarise(good, axes)
    varying = [axis for axis in axes if axis != "seed" and len({line[axis] for line in lines}) > 1]

    def add(name: str, title: str, caption: str, picture: bytes) -> None:
        folder.write(f"{name}.png", picture)
        parts.append(markup.figure(title, caption, picture))

    if not {"plot", "across"} & set(record) and "nodes" in varying and all(line.get("terms") for line in lines):
        add(
            "scaling",
            "Scaling",
            "A slope of 1 is time in proportion to the terms.",
            _against(lines, varying, "terms", ["iteration_seconds", "setup_seconds"]),
        )
    elif varying:
        across = record.get("across", "p" if "p" in varying else varying[0])
        measures = ["dpm", "dpmp"] if any("dpm" in line for line in lines) else ["iterations", "seconds"]
        measures = record.get("plot", measures)
        add("results", f"By {across}", "Means over the seeds.", _against(lines, varying, across, measures))
    kept = {row["run"]: (folder / "runs" / row["run"]).names() for row in good}
    if 0 < len(traced := [row for row in good if "history.csv" in kept[row["run"]]]) <= _MOST_TRACES:
        add(
            "traces",
            "Convergence",
            "How each run closes in.",
            _traces(folder, traced, axes),
        )
    if mapped := [row for row in good if "heat_map.npz" in kept[row["run"]]][:_MOST_HEAT_MAPS]:
        add(
            "heat_maps",
            "Soft matchings",
            "Where the true pairs are known, they are on the diagonal.",
            _heat_maps(folder, mapped, axes),
        )
    if failed:
        parts += [
            markup.heading("Failed runs"),
            markup.table(("run", "error"), [(_label(row, axes), row["error"]) for row in failed]),
        ]
    return answer, parts
