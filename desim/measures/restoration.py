"""How long each layer takes to get its service back."""

import math
from collections.abc import Sequence

from desim.components.hooks import Measure, Metric
from desim.components.world import World
from desim.network.layer import POWER

PERCENTS = (50, 90, 100)
_LEVELS = [percent / 100 - 1e-12 for percent in PERCENTS]


class Restoration(Measure):
    """The time from which a layer's service stays at a level until the horizon.

    It is 0 if the service never fell below the level, and censored if it ends below it.
    """

    def __init__(self, layers: Sequence[str], horizon_h: float) -> None:
        self._layers = list(layers)
        self.metrics = tuple(
            Metric(
                f"{'' if layer == POWER else layer + '_'}time_to_{percent}_percent_h",
                "h",
                highest=horizon_h,
                censored=True,
                detail=layer != POWER,
            )
            for layer in layers
            for percent in PERCENTS
        )

    def attach(self, world: World) -> None:
        super().attach(world)
        self._curves = [world.curves.names.index(layer) for layer in self._layers]

    def finish(self) -> tuple[float, ...]:
        times_h: list[float] = []
        for wanted in self._curves:
            points = [point for point in self.world.curves.points if point[0] == wanted]
            for level in _LEVELS:
                since_h = math.nan
                for _, time_h, value in reversed(points):
                    if value < level:
                        break
                    since_h = time_h
                times_h.append(since_h)
        return tuple(times_h)
