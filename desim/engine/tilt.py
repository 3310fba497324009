"""The law under which rare blackouts are sampled, and the weight that undoes its bias.

A replication picks a row of factors and a window of time. Within the window, each timer runs at its
factor times its hazard, and each trial counts as that many trials. After the window it is given up.
A path is weighted against the mixture of all rows and windows that could have made it, so the mean
weight of the blackouts is their true probability, whatever the factors are.
"""

import math
from typing import NamedTuple

import numpy as np

from desim.arrays import Floats
from desim.compiled import kernel

WINDOWS_AT_A_TIME = 8
# The columns of a path's entries. A slot is a timer, or after all timers the owner of a trial.
KIND, SLOT, FROM_H, TO_H, VALUE = range(5)
# The kinds, and what their values are. RUN: a timer ran at this pace, 1 over its mean delay.
# JUMP: it completed, at this hazard over its pace. MISS and HIT: a trial, with -ln(1 - chance).
RUN, JUMP, MISS, HIT = range(4)


class Path(NamedTuple):
    """The end of a replication."""

    end_h: float
    entries: Floats


class Windows(NamedTuple):
    """Overlapping windows, numbered from 0. A single one has neither a start nor an end."""

    width_h: float
    size: int

    @classmethod
    def covering(cls, horizon_h: float, width_h: float) -> "Windows":
        if width_h >= horizon_h:
            return cls(math.inf, 1)
        # The last ones reach past the horizon, so a late blackout lies in as many as any other.
        return cls(width_h, math.ceil((horizon_h / width_h + 1) * WINDOWS_AT_A_TIME) - 1)

    def bounds_h(self, number: int) -> tuple[float, float]:
        end_h = (number + 1) * (self.width_h / WINDOWS_AT_A_TIME)
        start_h = end_h - self.width_h if self.size > 1 else -math.inf
        return start_h, end_h if number < self.size - 1 else math.inf


class Row(NamedTuple):
    share: float
    windows: Windows
    cumulative: Floats
    """How a window is picked: from 0 to 1, over equal stretches of their numbers."""
    factors: Floats
    """By slot."""


class Tilt(NamedTuple):
    rows: tuple[Row, ...] = ()
    """What their shares leave of 1 goes to natural replications, which bounds every weight."""

    @property
    def widest_h(self) -> float:
        return max((row.windows.width_h for row in self.rows), default=0.0)

    def pick(self, row_lot: float, window_lot: float) -> tuple[int, float, float]:
        """A row, or -1 for none, and the start and end of its window."""
        for number, row in enumerate(self.rows):
            row_lot -= row.share
            if row_lot < 0:
                stretches, size = len(row.cumulative) - 1, row.windows.size
                along = np.interp(window_lot, row.cumulative, np.arange(stretches + 1)) / stretches
                return number, *row.windows.bounds_h(min(int(along * size), size - 1))
        return -1, math.inf, math.inf

    def weight(self, path: Path) -> float:
        """Of a path that ends in a blackout."""
        density = 1.0
        for row in self.rows:
            density += row.share * (_density(*path, *row.windows, row.cumulative, row.factors) - 1)
        return 1 / density


@kernel
def windows_around(time_h: float, width_h: float, size: int) -> tuple[int, Floats]:
    """The number of the first window that holds this time, and the starts of all that do."""
    if size == 1:
        return 0, np.full(1, -np.inf)
    stride_h = width_h / WINDOWS_AT_A_TIME
    first = min(max(int(time_h / stride_h) - 2, 0), size - 1)
    while first < size - 1 and (first + 1) * stride_h < time_h:
        first += 1
    stop = first
    while stop < size and (stop + 1) * stride_h - width_h <= time_h:
        stop += 1
    starts_h = np.empty(stop - first)
    for number in range(first, stop):
        starts_h[number - first] = (number + 1) * stride_h - width_h
    return first, starts_h


@kernel
def chance_before(number: int, size: int, cumulative: Floats) -> float:
    """That a window with a lower number is picked."""
    along = number / size * (len(cumulative) - 1)
    stretch = min(int(along), len(cumulative) - 2)
    step = cumulative[stretch + 1] - cumulative[stretch]
    return float(cumulative[stretch] + (along - stretch) * step)


@kernel
def log_ratio(entries: Floats, factors: Floats, start_h: float) -> float:
    """ln of how much likelier a path is with these factors from `start_h` on."""
    total = 0.0
    for entry in entries:
        factor, value = factors[int(entry[SLOT])], entry[VALUE]
        if factor == 1 or entry[TO_H] < start_h:
            continue
        if entry[KIND] == RUN:
            total -= (factor - 1) * value * (entry[TO_H] - max(entry[FROM_H], start_h))
        elif entry[KIND] == JUMP:
            total += math.log1p((factor - 1) / max(value, 1e-200))
        elif entry[KIND] == MISS:
            total -= (factor - 1) * value
        else:
            total += math.log(math.expm1(-factor * value) / math.expm1(-value))
    return total


@kernel
def _density(
    end_h: float, entries: Floats, width_h: float, size: int, cumulative: Floats, factors: Floats
) -> float:
    first, starts_h = windows_around(end_h, width_h, size)
    below, density = chance_before(first, size, cumulative), 0.0
    for offset in range(len(starts_h)):
        above = chance_before(first + offset + 1, size, cumulative)
        ratio = math.exp(min(log_ratio(entries, factors, starts_h[offset]), 690.0))
        below, density = above, density + (above - below) * ratio
    # A replication whose window is still to come has been natural so far.
    return density + 1 - below
