"""The figures and the page of what sites agreed on."""

from abc import abstractmethod
from typing import Any

import numpy as np

from ...results import html, plots
from ...results.report import Draw, Drawings
from ...results.wording import how_it_stopped, interval, number
from ...runtime.notes import counted

LISTED = 20


class AgreementDrawings(Drawings):
    """The figures and the report that all results of the sites' rounds share."""

    @abstractmethod
    def answer_parts(self) -> list[str]:
        """Return the parts of the report that show what was agreed on."""

    def _draw_disagreement(self, axes: Any) -> None:
        """Plot how far the sites are from their neighbours' mean, round by round."""
        later = self.result.history[1:]
        apart = np.maximum([now.primal_residual for now in later], 1e-12)
        axes.plot([now.iteration for now in later], apart, marker="o" * (len(later) < 30), ms=3)
        axes.set(xlabel="round", ylabel="‖x − Wx‖", yscale="log")
        plots.logarithmic(axes.yaxis)

    def figures(self) -> dict[str, Draw]:
        return self.convergence(self.result.history) | {"disagreement": self._draw_disagreement}

    def page(self) -> tuple[str, list[str]]:
        result, record = self.result, self.record
        answer = (
            f"After {counted(result.rounds, 'round')}, "
            f"{counted(record['sites'], 'site', 'reaches')} an objective of {number(result.value)}; "
            f"the optimum is certainly in {interval(result.lower_bound, result.value)}."
        )
        sent = (
            f"They sent {result.numbers_sent:,} numbers along "
            f"{counted(record['links'], 'link')}.{how_it_stopped(record)}"
        )
        apart = self.section("Disagreement", "How far the sites are from their neighbours' mean.", "disagreement")
        return answer, [html.paragraph(sent), self.bounds_closing(), apart, *self.answer_parts()]


class ConsensusDrawings(AgreementDrawings):
    """The figures and the report of a `ConsensusResult`."""

    def answer_parts(self) -> list[str]:
        return [html.heading("The largest entries"), html.table(*self.result._largest(LISTED)[:2])]
