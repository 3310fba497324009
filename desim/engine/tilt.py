"""The law under which rare blackouts are sampled, and the weight that undoes its bias.

A replication picks a window of time and a row of factors. Within the window, each timer runs at its
factor times its hazard, and each trial counts as that many trials. After the window it is given up.
A path is weighted against the mixture of all windows and rows that could have made it, so the mean
weight of the blackouts is their true probability, whatever the factors are.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from desim.arrays import Flags, Floats, Ints

WINDOWS_AT_A_TIME = 8


class Path(NamedTuple):
    """The end of a replication. A slot is a timer, or after all timers the owner of a trial."""

    end_h: float
    run_slot: Ints
    """Stretches in which a timer ran at a constant pace, which is 1 over its mean delay."""
    run_from_h: Floats
    run_to_h: Floats
    run_pace: Floats
    jump_slot: Ints
    jump_h: Floats
    jump_hazard: Floats
    """The timer's hazard when it completed, over its pace: 1 if it is exponential."""
    trial_slot: Ints
    trial_h: Floats
    trial_mass: Floats
    """-ln(1 - probability)."""
    trial_hit: Flags

    def run_mass(self, starts_h: Floats) -> Floats:
        """[start, run]: the expected completions from each start on, at the natural pace."""
        from_h = np.maximum(self.run_from_h, starts_h[:, None])
        return np.asarray(np.maximum(self.run_to_h - from_h, 0.0) * self.run_pace)

    def log_ratios(self, factors: Floats, starts_h: Floats) -> Floats:
        """By start, ln of how much likelier the path is with these factors from then on."""
        with np.errstate(divide="ignore", invalid="ignore"):
            extra = factors[self.jump_slot] - 1
            jumps = np.where(
                extra == 0, 0.0, np.log1p(extra / np.maximum(self.jump_hazard, 1e-300))
            )
            mass, tilted = self.trial_mass, factors[self.trial_slot] * self.trial_mass
            trials = np.where(
                self.trial_hit, np.log(np.expm1(-tilted) / np.expm1(-mass)), mass - tilted
            )
        return np.asarray(
            (self.jump_h >= starts_h[:, None]) @ jumps
            + (self.trial_h >= starts_h[:, None]) @ trials
            - self.run_mass(starts_h) @ (factors[self.run_slot] - 1)
        )


class Windows(NamedTuple):
    """Overlapping windows, numbered from 0, that cover the time from `first_h` to `last_h`."""

    width_h: float
    first_h: float
    last_h: float

    @property
    def size(self) -> int:
        if self.width_h >= self.last_h - self.first_h:
            return 1
        return math.ceil((self.last_h - self.first_h) / self.width_h * WINDOWS_AT_A_TIME)

    def ends_h(self, numbers: Ints) -> Floats:
        stride_h = self.width_h / WINDOWS_AT_A_TIME
        return np.where(
            numbers == self.size - 1, self.last_h, self.first_h + (numbers + 1) * stride_h
        )

    def starts_h(self, numbers: Ints) -> Floats:
        return self.ends_h(numbers) - self.width_h if self.size > 1 else np.array([-np.inf])

    def around(self, time_h: float) -> Ints:
        """The numbers of those that hold this time."""
        if self.size == 1:
            return np.zeros(1, dtype=np.int64)
        near = math.floor((time_h - self.first_h) / self.width_h * WINDOWS_AT_A_TIME)
        numbers = np.arange(max(near - 2, 0), min(near + WINDOWS_AT_A_TIME + 3, self.size))
        return numbers[(self.starts_h(numbers) <= time_h) & (time_h <= self.ends_h(numbers))]


@dataclass(frozen=True, eq=False)
class Tilt:
    windows: Windows
    window_shares: Floats
    """How the windows are picked: the shares of equal stretches of their numbers."""
    factors: Floats
    """[row, slot]."""
    row_shares: Floats
    """What they leave of 1 is the share of natural replications, which bounds every weight."""

    def _cumulative(self) -> tuple[Floats, Floats]:
        shares = np.concatenate([[0.0], np.cumsum(self.window_shares)])
        return np.linspace(0, self.windows.size, len(shares)), shares / shares[-1]

    def pick(self, row_lot: float, window_lot: float) -> tuple[int, float, float]:
        """A row, or -1 for none, and the start and end of its window."""
        row = int(np.searchsorted(np.cumsum(self.row_shares), row_lot))
        if row == len(self.row_shares):
            return -1, math.inf, math.inf
        numbers, cumulative = self._cumulative()
        number = np.array(
            [min(int(np.interp(window_lot, cumulative, numbers)), self.windows.size - 1)]
        )
        return row, self.windows.starts_h(number).item(), self.windows.ends_h(number).item()

    def weight(self, path: Path) -> float:
        """Of a path that ends in a blackout."""
        numbers = self.windows.around(path.end_h)
        below = np.interp(np.append(numbers, numbers[-1] + 1), *self._cumulative())
        starts_h, density = self.windows.starts_h(numbers), 1 - self.row_shares.sum()
        for factors, share in zip(self.factors, self.row_shares, strict=True):
            ratios = np.exp(np.minimum(path.log_ratios(factors, starts_h), 690.0))
            # A replication whose window is still to come has been natural so far.
            density += share * (np.diff(below) @ ratios + 1 - below[-1])
        return float(1 / density)
