"""Importance sampling: runs a replication under a tilt, and keeps the path for its weight."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from desim.arrays import Flags, Floats, Ints
from desim.compiled import bind, kernel
from desim.components.hooks import Mechanism
from desim.components.world import World
from desim.engine import timers
from desim.engine.tilt import Path, Tilt

NATURAL = -1


@dataclass
class _Pick:
    row: int | None = None
    start_h: float = math.inf
    end_h: float = math.inf
    runs: int = 0
    extra_per_h: float = 0.0


class Importance(Mechanism):
    """It comes after every mechanism that starts timers, apart from the load.

    A factor above 1 adds completions of its own to a timer's. One below 1 lets some of them pass.
    """

    def __init__(self, tilt: Tilt) -> None:
        self.tilt = tilt

    def attach(self, world: World) -> None:
        super().attach(world)
        self._timer = world.activities.add("importance", [""], self._complete_one)
        self._lots = world.streams.stream("importance/lots", [""])
        self._pick = world.state.record(_Pick())
        self._jumps: list[tuple[int, float, float]] = world.state.list([])
        self._trials: list[tuple[Ints, Floats, Floats, Flags]] = world.state.list([])
        world.activities.holds_back, world.streams.bias = self._holds_back, self
        self._runs = np.zeros((0, 4))

    def _picked(self) -> _Pick:
        """On first use, as a trial can come before this mechanism's own start."""
        pick = self._pick
        if pick.row is None:
            lots = self._lots.uniform(0), self._lots.uniform(0)
            pick.row, pick.start_h, pick.end_h = self.tilt.pick(*lots)
            if not len(self._runs):
                self._bind()
            self._pace[:] = 0.0
        return pick

    def _bind(self) -> None:
        """The table of timers exists only once all mechanisms are attached."""
        table = self.world.activities.table
        self._values, self._count = table.values, table.values.shape[1]
        self._pace, self._since_h = np.zeros((2, self._count))
        self._runs = np.zeros((4 * self._count, 4))
        natural = np.zeros((1, self._count))
        self._extra = np.vstack([*np.maximum(self.tilt.factors[:, : self._count] - 1, 0), natural])
        self._redraw = bind(timers.redraw, table, later=(0, 0.0))
        arrays = self._values[timers.PACE], self._pace, self._since_h
        self._track = bind(_track, *arrays, later=(self._runs, 0, 0.0, natural[0]))

    def _is_tilted(self) -> bool:
        pick = self._picked()
        return pick.start_h <= self.world.clock.now_h <= pick.end_h

    @property
    def is_given_up(self) -> bool:
        return self.world.clock.now_h > self._picked().end_h

    def settled(self) -> None:
        pick, now_h = self._picked(), self.world.clock.now_h
        if pick.runs + self._count > len(self._runs):
            self._runs = np.vstack([self._runs, np.zeros_like(self._runs)])
        pick.runs, pick.extra_per_h = self._track(
            self._runs, pick.runs, now_h, self._extra[pick.row]
        )
        if now_h > pick.end_h:
            self.world.progress.stopped = True
        elif pick.row != NATURAL:
            wait_h = -math.log(self._lots.uniform(0)) / (pick.extra_per_h or 1e-300)
            due_h = max(now_h, pick.start_h) + wait_h
            self._timer.start_at(0, due_h if due_h <= pick.end_h else math.inf)

    def _complete_one(self, _: int) -> None:
        wheel = np.cumsum(self._pace * self._extra[self._pick.row])
        self.world.activities.complete(
            int(np.searchsorted(wheel, self._lots.uniform(0) * wheel[-1]))
        )

    def _holds_back(self, timer: int) -> bool:
        is_tilted, now_h = self._is_tilted(), self.world.clock.now_h
        pace, distribution, shape = self._values[
            [timers.PACE, timers.DISTRIBUTION, timers.SHAPE], timer
        ]
        if pace == 0 or distribution == timers.FIXED:
            return False
        if is_tilted and self._lots.uniform(0) > self.tilt.factors[self._pick.row, timer]:
            self._redraw(timer, now_h)
            return True
        age = (now_h - self._values[timers.SINCE_H, timer]) * pace
        self._jumps.append((timer, now_h, _relative_hazard(int(distribution), shape, age)))
        return False

    def chances(self, slots: Ints, probabilities: Floats, lots: Floats) -> Flags:
        is_tilted = self._is_tilted()
        slots, mass = slots + self._count, -np.log1p(-probabilities)
        if is_tilted:
            probabilities = -np.expm1(-mass * self.tilt.factors[self._pick.row, slots])
        hit = lots < probabilities
        self._trials.append((slots, np.full(len(slots), self.world.clock.now_h), mass, hit))
        return hit

    def path(self, span_h: float) -> Path:
        """The last `span_h` hours."""
        now_h, running = self.world.clock.now_h, np.flatnonzero(self._pace)
        ongoing = [
            running,
            self._since_h[running],
            np.full(len(running), now_h),
            self._pace[running],
        ]
        runs = np.vstack([self._runs[: self._pick.runs], np.column_stack(ongoing)])
        runs = runs[runs[:, 2] > now_h - span_h].T
        jumps = np.array([j for j in self._jumps if j[1] >= now_h - span_h]).reshape(-1, 3).T
        none = (np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros(0), np.zeros(0, dtype=np.bool_))
        recent = (trials for trials in self._trials if (trials[1][:1] >= now_h - span_h).any())
        trials = [np.concatenate(column) for column in zip(none, *recent, strict=True)]
        columns: list[Any] = [runs[0].astype(int), *runs[1:], jumps[0].astype(int), *jumps[1:]]
        return Path._make([now_h, *columns, *trials])


def _relative_hazard(distribution: int, shape: float, age: float) -> float:
    """Of a delay with mean 1."""
    if distribution == timers.EXPONENTIAL:
        return 1.0
    log_age = math.log(max(age, 1e-300))
    if distribution == timers.WEIBULL:
        log_hazard = math.log(shape) + shape * math.lgamma(1 + 1 / shape) + (shape - 1) * log_age
    else:
        z = (log_age + shape**2 / 2) / shape
        log_hazard = -z * z / 2 - math.log(shape * math.sqrt(2 * math.pi)) - log_age - log_ndtr(-z)
    return math.exp(min(log_hazard, 690.0))


@kernel
def _track(
    pace: Floats,
    seen: Floats,
    since_h: Floats,
    runs: Floats,
    count: int,
    now_h: float,
    extra: Floats,
) -> tuple[int, float]:
    """Close the run of each timer whose pace has changed. Also sums the added rates."""
    extra_per_h = 0.0
    for timer in range(len(pace)):
        if pace[timer] != seen[timer]:
            if seen[timer] > 0:
                runs[count, 0], runs[count, 1] = timer, since_h[timer]
                runs[count, 2], runs[count, 3] = now_h, seen[timer]
                count += 1
            seen[timer], since_h[timer] = pace[timer], now_h
        extra_per_h += pace[timer] * extra[timer]
    return count, extra_per_h
