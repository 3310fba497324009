"""The tilt under which a sample of paths to blackout is most likely: the cross-entropy method."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax, xlogy

from desim.arrays import Floats
from desim.compiled import kernel
from desim.engine import tilt
from desim.engine.tilt import FROM_H, HIT, JUMP, KIND, RUN, SLOT, TO_H, VALUE, Path, Row, Windows
from desim.studies.rare.model import Slots

SLOWEST = 0.05
STRETCHES = 100
EVEN_SHARE = 0.2
EVENLY = np.array([0.0, 1.0])
# Half the deviance that a factor must gain before it leaves 1. Noise in hundreds of factors that
# do not matter would otherwise swamp the weights.
EVIDENCE = 1.0


class Fit(NamedTuple):
    score: float
    row: Row


def effective_size(weights: Floats) -> float:
    if not weights.any():
        return 0.0
    scaled = weights / weights.max()
    return float(scaled.sum() ** 2 / (scaled**2).sum())


def tempered(weights: Floats, least_size: float) -> tuple[Floats, float]:
    """The weights to the highest power, up to 1, that leaves this many effective paths.

    A tilt that is far off has one path with nearly all the weight. This way it moves in steps.
    """
    power, logs = 1.0, np.log(weights)
    while effective_size(softmax(power * logs)) < least_size and power > 1e-3:
        power *= 0.85
    return softmax(power * logs), power


def fit(paths: Sequence[Path], weights: Floats, windows: Windows, slots: Slots) -> Fit:
    """Expectation-maximisation, as it is not known which window should have made each path."""
    count, row = effective_size(weights), Row(1.0, windows, EVENLY, np.ones(len(slots.group)))
    for _ in range(4 if windows.size > 1 else 2):
        totals, by_stretch = np.zeros((2, len(slots.group))), np.zeros(min(windows.size, STRETCHES))
        arguments = (*windows, row.cumulative, row.factors, totals, by_stretch)
        logs = [_expect(*p, w * count, *arguments) for p, w in zip(paths, weights, strict=True)]
        shares = np.convolve(np.pad(by_stretch, 1, "edge"), [0.25, 0.5, 0.25], "valid")
        shares = (1 - EVEN_SHARE) * shares / shares.sum() + EVEN_SHARE / len(shares)
        cumulative = np.append(0.0, np.cumsum(shares))
        row = Row(1.0, windows, cumulative / cumulative[-1], _factors(totals[0], totals[1], slots))
    return Fit(float(weights @ logs), row)


def _factors(happened: Floats, expected: Floats, slots: Slots) -> Floats:
    seen = expected > 0
    ratio = np.where(seen, happened / np.where(seen, expected, 1.0), 1.0)
    gain = xlogy(happened, ratio) - (happened - expected)
    trust = np.clip(1 - EVIDENCE / np.maximum(gain, 1e-300), 0.0, 1.0)
    factors = np.maximum(1 + trust * (ratio - 1), np.where(slots.can_slow, SLOWEST, 1.0))
    return np.where(slots.can_hasten, factors, 1.0)


@kernel
def tally(entries: Floats, start_h: float, weight: float, totals: Floats) -> None:
    """Add, by slot, what happened from `start_h` on and what was to be expected."""
    for entry in entries:
        if entry[TO_H] < start_h:
            continue
        slot, kind, value = int(entry[SLOT]), entry[KIND], entry[VALUE]
        if kind in (JUMP, HIT):
            totals[0, slot] += weight
        if kind == RUN:
            totals[1, slot] += weight * value * (entry[TO_H] - max(entry[FROM_H], start_h))
        elif kind != JUMP:
            totals[1, slot] -= weight * math.expm1(-value)


@kernel
def _expect(
    end_h: float,
    entries: Floats,
    weight: float,
    width_h: float,
    size: int,
    cumulative: Floats,
    factors: Floats,
    totals: Floats,
    by_stretch: Floats,
) -> float:
    """Share a path among the windows that could have made it. Returns ln of its density."""
    first, starts_h = tilt.windows_around(end_h, width_h, size)
    logs, most = np.empty(len(starts_h)), -np.inf
    for k in range(len(logs)):
        chance = tilt.chance_before(first + k + 1, size, cumulative)
        chance -= tilt.chance_before(first + k, size, cumulative)
        logs[k] = math.log(chance) + tilt.log_ratio(entries, factors, starts_h[k])
        most = max(most, logs[k])
    whole = 0.0
    for k in range(len(logs)):
        whole += math.exp(logs[k] - most)
    for k in range(len(logs)):
        share = weight * math.exp(logs[k] - most) / whole
        tally(entries, starts_h[k], share, totals)
        by_stretch[(first + k) * len(by_stretch) // size] += share
    return most + math.log(whole)
