"""The figure and the page of a map."""

import numpy as np

from ...results import markup, plots
from ...results.drawings import SQUARE, Draw, Drawings


class EmbeddingDrawings(Drawings):
    def figures(self) -> dict[str, Draw]:
        result = self.result
        points = np.pad(result.coordinates, ((0, 0), (0, 1)))[:, :2]
        return {
            "map": lambda axes: plots.point_map(axes, points, result.names, self.record["classes"], result.landmarks)
        }

    def page(self) -> tuple[str, list[str]]:
        result, record = self.result, self.record
        answer = f"A map of {len(result.names):,} graphs, from their distances to {len(result.landmarks):,} landmarks."
        error = "No pairs were left over to measure its error on."
        if result.error is not None:
            error = (
                f"On {record['sampled_pairs']:,} pairs that were not used, its distances are off by {result.error:.1%}."
            )
        caption = f"The first two of {record['dimensions']} dimensions. Landmarks are ringed."
        uncertified = markup.paragraph(f"The coordinates are not certified. {error}")
        return answer, [uncertified, self.section("The map", caption, "map", size=SQUARE)]
