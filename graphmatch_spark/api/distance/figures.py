"""The figures and the page of a distance."""

from functools import cached_property
from pathlib import PurePath
from typing import Any

from ...results import html, plots
from ...results.plots import MOST_CELLS
from ...results.report import SQUARE, Draw, Drawings
from ...results.wording import STOPPED, interval, number, short_name
from ...runtime.notes import counted
from ...runtime.uris import is_smiles

RELAXATION = "The optimum of the relaxation lies between the two lines at every iteration."


def _full_names(record: dict[str, Any]) -> list[str]:
    """Return the two graphs' file names, or their whole paths if those names are the same. SMILES is no path."""
    sources = [record[side]["source"] for side in "ab"]
    names = [source if is_smiles(source) else PurePath(source).name for source in sources]
    return names if names[0] != names[1] else sources


def graph_names(record: dict[str, Any]) -> list[str]:
    """Return the two graphs' names for a headline. One that has no name of its own, or a long one, is A or B."""
    names = zip("AB", _full_names(record), strict=True)
    return [side if name == side.lower() or is_smiles(name) else short_name(name, side) for side, name in names]


def graph_sizes(record: dict[str, Any]) -> str:
    """Return a paragraph on the two graphs' sizes and on how long the run took."""
    sizes = (
        f"{side.upper()} {'has' if name == side else f'is {name}, with'} {counted(record[side]['nodes'], 'node')} "
        f"and {counted(record[side]['edges'], 'edge')}"
        + (f" in {counted(len(record[side]['layers']), 'layer')}." if "layers" in record[side] else ".")
        for side, name in zip("ab", _full_names(record), strict=True)
    )
    stopped = (
        f" The run was {STOPPED[record['status']]}; the bounds hold all the same."
        if record["status"] in STOPPED
        else ""
    )
    return html.paragraph(
        f"{' '.join(sizes)} {counted(record['iterations'], 'iteration')} took {record['seconds']:.2f} s.{stopped}"
    )


def what_counted(record: dict[str, Any]) -> str:
    """Return a paragraph on whether the edges' weights, if the record says, and their directions were used."""
    sides = [record[side] for side in "ab"]
    direction = (
        "The directions of the edges were used."
        if any(graph["directed"] for graph in sides)
        else "The edges were taken as undirected."
    )
    if any(graph.get("weighted") for graph in sides):
        return html.paragraph(f"The weights of the edges were used. {direction}")
    return html.paragraph("No weights were used: every edge counts as 1. " * ("weighted" in sides[0]) + direction)


def soft_section(drawings: Drawings, soft: Any, caption: str = "") -> str:
    """Return the section of a page that has the heat map of a soft matching."""
    if not soft.nnz:
        return html.heading("The soft matching") + html.paragraph("No node has a real partner under this support.")
    caption = caption or (
        "How much of each node of A goes to each node of B, with nodes ordered to bring the mass to the diagonal."
    )
    if max(soft.shape) > MOST_CELLS:
        caption += f" {soft.shape[0]:,} × {soft.shape[1]:,} nodes are reduced to at most {MOST_CELLS} bands a side."
    return drawings.section("The soft matching", caption, "soft_matching", size=SQUARE)


class DistanceDrawings(Drawings):
    """The soft matching of a distance, and how its bounds closed."""

    @cached_property
    def _soft(self) -> Any:
        return self.result.soft_matching()

    def figures(self) -> dict[str, Draw]:
        result = self.result
        soft: dict[str, Draw] = {
            "soft_matching": lambda axes: plots.soft_matching(axes, self._soft, result.nodes_a, result.nodes_b)
        }
        # With as many nodes as distributed graphs have, a heat map would show a diagonal whatever the matching.
        has_map = "soft_matching" in result.tables and not result._is_distributed and not result._soft.is_only_on_gpu
        return (soft if has_map else {}) | self.convergence(result.history)

    def page(self) -> tuple[str, list[str]]:
        result = self.result
        a, b = graph_names(self.record)
        bounds = interval(result.lower_bound, result.distance)
        answer = f"The distance between {a} and {b} is {number(result.distance)}; the optimum is certainly in {bounds}."
        parts = [graph_sizes(self.record), what_counted(self.record), self.bounds_closing(RELAXATION)]
        if "soft_matching" in self.figures():
            parts.append(soft_section(self, self._soft))
        return answer, parts
