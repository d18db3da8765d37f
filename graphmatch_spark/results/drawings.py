"""A result's named figures, and the page that is made of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

from ..core.errors import require_choice
from . import markup, plots

# Draws on the axes that it is given.
Draw = Callable[[Any], None]
# Inches: of a row of plots, and of a square picture.
LOW, SQUARE = (9.0, 2.8), (6.8, 5.6)


def _shown(value: object) -> object:
    if isinstance(value, dict):
        return ", ".join(f"{name} = {_shown(own)}" for name, own in value.items())
    return f"{value:.12g}" if isinstance(value, float) else value


class Drawings(ABC):
    def __init__(self, result: Any) -> None:
        self.result = result
        self.record = result._record()
        # The plots that `graphmatch report` also writes as files, by name. `page` makes them.
        self.pictures: dict[str, bytes] = {}

    @abstractmethod
    def figures(self) -> dict[str, Draw]:
        """The main one first."""

    @abstractmethod
    def page(self) -> tuple[str, list[str]]:
        """The answer in one sentence, and the parts below it."""

    def convergence(self, history: Any) -> dict[str, Draw]:
        tol = self.record["options"]["tol"]
        return {"bounds": partial(plots.bounds, history=history), "gap": partial(plots.gap, history=history, tol=tol)}

    def section(self, title: str, caption: str, *names: str, size: tuple[float, float] = LOW) -> str:
        """These figures side by side."""
        figure, panels = plots.panels(len(names), size[1], width=size[0])
        for name, axes in zip(names, panels, strict=True):
            self.figures()[name](axes)
        return markup.figure(title, caption, plots.png(figure))

    def bounds_closing(self, caption: str = "The optimum lies between the two lines.") -> str:
        return self.section("The bounds closing", caption, "bounds", "gap")

    def plot(self, name: str | None, axes: Any) -> Any:
        figures = self.figures()
        name = next(iter(figures)) if name is None else name
        require_choice("figure", name, figures)
        with plots.styled():
            axes = plots.shown_axes() if axes is None else axes
            figures[name](axes)
        return axes.figure

    def html(self) -> bytes:
        with plots.styled():
            answer, parts = self.page()
        if notes := self.record.get("notes"):
            parts += [markup.heading("What was assumed"), markup.bullets(dict.fromkeys(notes))]
        if options := [
            (name, _shown(value)) for name, value in self.record.get("options", {}).items() if value is not None
        ]:
            parts += [markup.heading("Options"), markup.table(("option", "value"), options)]
        return markup.page(answer, parts).encode(errors="replace")
