"""Convex costs for a linear program: each unit's range, cut into segments with one slope each.

For a curved cost the segments are drawn ever closer around the optimum. That takes any convex
curve, and keeps to the simplex method, whose answers lie exactly on their limits.
"""

import numpy as np

from desim.arrays import Floats
from desim.oracle.dispatch.costs import Costs

# The ends of the segments of a curved cost: at first as shares of the range,
EVEN = np.linspace(0, 1, 11)[1:-1]
# and then in steps from the last optimum.
AROUND = np.array([-16.0, -4, -2, -1, 0, 1, 2, 4, 16])
ZOOM = 4


def segments_per_unit(costs: Costs) -> int:
    return len(AROUND) * costs.curved + int(costs.kinks_mw.shape[1]) + 1


class Segments:
    def __init__(self, costs: Costs, low_mw: Floats, high_mw: Floats) -> None:
        self._costs, self._low_mw, self._high_mw = costs, low_mw[:, None], high_mw[:, None]
        self._step_mw = (high_mw - low_mw) * EVEN[0]
        self._cut(self._low_mw + (self._high_mw - self._low_mw) * EVEN[: len(EVEN) * costs.curved])

    def refine(self, unit_mw: Floats, cost_gap: float) -> bool:
        """Cut anew around an optimum. False if its cost is within this share of the least."""
        if not self._costs.curved:
            return False
        at_mw, ends_mw = unit_mw[:, None], self._ends_mw
        touches = (ends_mw[:, :-1] <= at_mw + 1e-9) & (at_mw - 1e-9 <= ends_mw[:, 1:])
        width_mw = (self.widths_mw * touches).max(axis=1)
        # The price at a unit's bus lies between the slopes beside it, so its best output is at
        # most half a segment away. That bounds the gap between the primal and dual objectives.
        gap_per_h = self._costs.curvature(unit_mw) @ width_mw**2 / 8
        if gap_per_h <= cost_gap * np.abs(self._costs.per_h(unit_mw)).sum() + 1e-12:
            return False
        self._step_mw = np.minimum(width_mw / ZOOM, self._step_mw * ZOOM)
        self._cut(at_mw + self._step_mw[:, None] * AROUND)
        return True

    def _cut(self, points_mw: Floats) -> None:
        low_mw, high_mw = self._low_mw, self._high_mw
        ends_mw = np.concatenate((low_mw, points_mw, self._costs.kinks_mw, high_mw), axis=1)
        self._ends_mw = ends_mw = np.sort(np.minimum(np.maximum(ends_mw, low_mw), high_mw))
        self.widths_mw: Floats = ends_mw[:, 1:] - ends_mw[:, :-1]
        self.slopes = self._costs.marginal((ends_mw[:, 1:] + ends_mw[:, :-1]) / 2)
