"""Drawing small graphs node by node. One whose labels are elements and bond types is drawn as a molecule."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from ..numerics import Floats, Ints
from .plots import BLUE, GREY, ORANGE, network_points, shortened

_MOST_NAMES = 45
# In RDKit's coordinates.
_BOND_LENGTH = 1.5
_INK = "#1c2128"
_BACKING = {"boxstyle": "round,pad=0.1", "fc": "white", "ec": "none", "alpha": 0.75}
# The lines of each type of bond: how far aside each lies, in bond lengths, and whether it is dotted.
_BOND_LINES = {
    "single": ((0.0, False),),
    "dative": ((0.0, True),),
    "aromatic": ((0.0, False), (0.16, True)),
    "double": ((-0.07, False), (0.07, False)),
    "triple": ((-0.12, False), (0.0, False), (0.12, False)),
}


class DrawnGraph(NamedTuple):
    """A graph to draw: a label for each node, a row of two nodes for each edge, and a label for each edge.

    A label is empty where there is none.
    """

    node_labels: Sequence[str]
    edges: Ints
    edge_labels: Sequence[str]
    directed: bool

    @property
    def is_molecule(self) -> bool:
        are_elements = all(re.fullmatch(r"[A-Z][a-z]?|\*", label) for label in self.node_labels)
        has_loops = bool((self.edges[:, 0] == self.edges[:, 1]).any())
        are_bonds = bool(self.edge_labels) and set(self.edge_labels) <= set(_BOND_LINES)
        return are_elements and are_bonds and not has_loops and not self.directed

    def layout(self) -> Floats:
        """Return a point in the plane for each node. RDKit lays out molecules, if it is installed."""
        if self.is_molecule:
            with suppress(ImportError, RuntimeError, ValueError):
                return _molecule_layout(self)
        return network_points(((tail, head) for tail, head in self.edges.tolist()), len(self.node_labels))

    def layout_like(self, chosen: Ints, goals: Floats) -> Floats:
        """Return a layout in which the `chosen` nodes lie much as the `goals` do.

        In a molecule, the largest connected part whose bonds fit the goals is put right on them, unless that bends the
        rest out of shape.
        """
        points = _turned_towards(self.layout(), chosen, goals)
        if self.is_molecule and len(chosen) > 2:
            with suppress(ImportError, RuntimeError, ValueError):
                pinned = _molecule_layout(
                    self, _largest_fitting_part(self, dict(zip(chosen.tolist(), goals, strict=True)))
                )
                lengths = np.linalg.norm(pinned[self.edges[:, 0]] - pinned[self.edges[:, 1]], axis=1) / _BOND_LENGTH
                if np.allclose(lengths, 1, atol=0.15) and pdist(pinned).min() > 0.6 * _BOND_LENGTH:
                    return _turned_towards(pinned, chosen, goals)
        return points


def _largest_fitting_part(molecule: DrawnGraph, goals: dict[int, Floats]) -> dict[int, Floats]:
    """Return the goals of the most atoms that are connected by bonds whose ends' goals are a bond's length apart."""
    import networkx as nx

    bonds = (bond for bond in molecule.edges.tolist() if goals.keys() >= set(bond))
    fitting = nx.Graph([(u, v) for u, v in bonds if abs(math.dist(goals[u], goals[v]) / _BOND_LENGTH - 1) < 0.1])
    return {atom: goals[atom] for atom in max(nx.connected_components(fitting), key=len)}


def _molecule_layout(molecule: DrawnGraph, pinned: dict[int, Floats] | None = None) -> Floats:
    """Return RDKit's coordinates for the atoms, of which some may be `pinned` to given points."""
    from rdkit import Chem, Geometry, rdBase
    from rdkit.Chem import rdDepictor

    with rdBase.BlockLogs():
        editable = Chem.RWMol()
        for element in molecule.node_labels:
            editable.AddAtom(Chem.Atom(0 if element == "*" else element))
        for (tail, head), label in zip(molecule.edges.tolist(), molecule.edge_labels, strict=True):
            editable.AddBond(tail, head, getattr(Chem.BondType, label.upper()))
        editable.UpdatePropertyCache(strict=False)
        Chem.SetHybridization(editable)
        points = {atom: Geometry.Point2D(*map(float, point)) for atom, point in (pinned or {}).items()}
        rdDepictor.Compute2DCoords(editable, canonOrient=not points, coordMap=points)
    return np.asarray(editable.GetConformer().GetPositions()[:, :2])


def _turned_towards(points: Floats, chosen: Ints, goals: Floats) -> Floats:
    """Return the points rotated or mirrored so that the `chosen` ones lie as the goals do (orthogonal Procrustes)."""
    if len(chosen) < 2:
        return points
    left, _, right = np.linalg.svd((points[chosen] - points[chosen].mean(axis=0)).T @ (goals - goals.mean(axis=0)))
    return np.asarray(points @ left @ right)


def cells(axes: Any, count: int, columns: int, gap: float = 0.04) -> list[Any]:
    """Return a grid of panels inside these axes, row by row, so that a figure of several fits a caller's axes."""
    columns = min(columns, count)
    rows = -(-count // columns)
    axes.set_axis_off()
    corners = (((k % columns) / columns, 1 - (k // columns + 1) / rows) for k in range(count))
    return [
        axes.inset_axes((left + gap / 2 / columns, bottom, (1 - gap) / columns, 0.88 / rows))
        for left, bottom in corners
    ]


class Highlights(NamedTuple):
    """Which nodes and which edges stand out, as a flag for each."""

    nodes: Sequence[bool]
    edges: Sequence[bool]


def _draw_molecule(axes: Any, molecule: DrawnGraph, points: Floats, names: Sequence[str], marks: Highlights) -> None:
    """Draw bonds as single, double or triple lines, and atoms as their elements."""
    for (tail, head), label, is_marked in zip(molecule.edges.tolist(), molecule.edge_labels, marks.edges, strict=True):
        ends = points[[tail, head]]
        aside = (ends[1] - ends[0])[::-1] * (1, -1)
        # The second line of an aromatic bond goes inside its ring.
        beside = molecule.edges[
            np.isin(molecule.edges, (tail, head)).any(axis=1) & np.equal(molecule.edge_labels, label)
        ]
        aside = -aside if (points[beside.ravel()].mean(axis=0) - ends[0]) @ aside < 0 else aside
        if is_marked:
            axes.plot(*ends.T, color=ORANGE, lw=8, alpha=0.35, solid_capstyle="round", zorder=1)
        for offset, is_dotted in _BOND_LINES[label]:
            axes.plot(*(ends + offset * aside).T, color=_INK, lw=1.1, ls=":" if is_dotted else "-", zorder=2)
    size = 9 if len(points) <= 30 else 6
    bonded = np.isin(np.arange(len(points)), molecule.edges)
    for point, element, name, is_marked, is_bonded in zip(
        points, molecule.node_labels, shortened(names), marks.nodes, bonded, strict=True
    ):
        disc = {
            "boxstyle": "circle,pad=0.15",
            "fc": "#f6d3b8" if is_marked else "white",
            "ec": ORANGE if is_marked else "none",
        }
        if element != "C" or name or not is_bonded:  # without their names, carbons are corners, as chemists draw them
            axes.text(*point, element, fontsize=size, color=_INK, ha="center", va="center", bbox=disc, zorder=3)
        if len(points) <= 2 * _MOST_NAMES:
            axes.annotate(
                name, point, xytext=(0.6 * size, -size), textcoords="offset points", fontsize=size - 3, color=BLUE
            )
    axes.set_aspect("equal", "datalim")


def _draw_graph(axes: Any, network: DrawnGraph, points: Floats, names: Sequence[str], marks: Highlights) -> None:
    """Draw edges as lines or arrows, and nodes as dots, with names and labels if there are few nodes."""
    is_named = len(points) <= _MOST_NAMES
    for (tail, head), label, is_marked in zip(network.edges.tolist(), network.edge_labels, marks.edges, strict=True):
        colour, dashes = (ORANGE, "--") if is_marked else (GREY, "-")
        if tail == head:
            axes.scatter(*points[tail], s=220, facecolors="none", edgecolors=colour, linestyles=dashes)
        else:
            line = {
                "arrowstyle": "-|>" if network.directed else "-",
                "color": colour,
                "ls": dashes,
                "lw": 1 + is_marked,
            }
            axes.annotate("", points[head], points[tail], arrowprops=line | {"shrinkA": 3, "shrinkB": 3}, zorder=1)
        if label and is_named:
            spot = points[tail] + (0.65 if network.directed else 0.5) * (points[head] - points[tail])
            axes.text(*spot, shortened([label])[0], fontsize=6, color="#444c56", ha="center", va="center")
    for is_marked, colour, marker in ((False, BLUE, "o"), (True, ORANGE, "X")):
        axes.scatter(*points[np.equal(marks.nodes, is_marked)].T, s=32, color=colour, marker=marker, zorder=3)
    captions = [f"{name} ({label})" if label else name for name, label in zip(names, network.node_labels, strict=True)]
    for caption, point in zip(shortened(captions), points, strict=True) if is_named else ():
        axes.annotate(
            caption, point, xytext=(0, 5), textcoords="offset points", fontsize=7, ha="center", zorder=4, bbox=_BACKING
        )


def draw_network(
    axes: Any, network: DrawnGraph, points: Floats, names: Sequence[str], marks: Highlights, title: str
) -> None:
    """Draw a graph at these points. What is marked is orange and of another shape, and a self-loop is a circle."""
    (_draw_molecule if network.is_molecule else _draw_graph)(axes, network, points, names, marks)
    points = points if len(points) else np.zeros((1, 2))
    margin = 1.0 if network.is_molecule else 0.1 * max(float(np.ptp(points, axis=0).max()), 1.0)
    axes.update_datalim([points.min(axis=0) - margin, points.max(axis=0) + margin])
    axes.autoscale_view()
    axes.set_axis_off()
    axes.set_title(title, fontsize=9)


def draw_at_one_scale(
    panels: Sequence[Any], networks: Sequence[DrawnGraph], layouts: Sequence[Floats], *columns: Sequence[Any]
) -> None:
    """Draw graphs so that a bond is as long in each. `columns` have each one's names, marks and title."""
    reach = 0.55 * np.max([np.ptp(points, axis=0) for points in layouts if len(points)] or [np.ones(2)], axis=0)
    for axes, network, points, *others in zip(panels, networks, layouts, *columns, strict=True):
        if network.is_molecule:
            middle = (points.min(axis=0) + points.max(axis=0)) / 2
            axes.update_datalim([middle - reach - 1, middle + reach + 1])
        draw_network(axes, network, points, *others)
