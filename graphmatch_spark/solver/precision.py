"""When the iterates may be in single precision. The bounds never are, so a wrong choice here costs only time."""

import numpy as np

from ..core.claims import earlier_width
from ..core.status import Progress
from ..problem.presolve import Reduced

# Single precision holds about seven digits.
WIDEST_SPREAD = 1e5
LEAST_SINGLE_GAP, LEAST_SHARE_OF_WEIGHTS = 2e-5, 5e-7
# A run has stalled if its interval keeps this share of its width while the iterations double.
_STALLED_SHARE, _STALLED_AFTER = 0.8, 512


def fits_single(reduced: Reduced) -> bool:
    """Whether the weights and the costs are all of a size that single precision can work with side by side."""
    heaviest = max(side.outgoing.magnitudes.max(initial=1.0) for side in (reduced.a, reduced.b))
    cost = 0.0 if reduced.costs is None else reduced.cost_weight * reduced.costs.largest()
    # Light edges matter only if they are most of the graph: correlations come as close to 0 as they like.
    degrees = np.concatenate((reduced.a.outgoing.degrees, reduced.b.outgoing.degrees))
    joined = degrees[degrees > 0]
    is_even = len(joined) > 0 and joined.max() < WIDEST_SPREAD * joined.min()
    return bool(is_even and max(heaviest, cost) < WIDEST_SPREAD)


def least_width(last: Progress, reduced: Reduced) -> float:
    """The narrowest interval that single precision is trusted to reach."""
    return max(LEAST_SINGLE_GAP * abs(last.distance), LEAST_SHARE_OF_WEIGHTS * reduced.magnitude)


def needs_double(history: list[Progress], reduced: Reduced) -> bool:
    last = history[-1]
    width = last.distance - last.lower_bound
    if width < least_width(last, reduced):
        return True
    return last.iteration >= _STALLED_AFTER and width > _STALLED_SHARE * earlier_width(history)
