"""The tilt under which a sample of paths to blackout is most likely: the cross-entropy method."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax, xlogy

from desim.arrays import Floats
from desim.engine.tilt import Path, Windows
from desim.studies.rare.model import Slots

SLOWEST = 0.05
STRETCHES = 100
EVEN_SHARE = 0.2
# Half the deviance that a factor must gain before it leaves 1. Noise in hundreds of factors that
# do not matter would otherwise swamp the weights.
EVIDENCE = 1.0


class Fit(NamedTuple):
    windows: Windows
    window_shares: Floats
    factors: Floats
    score: float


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


def tally(path: Path, starts_h: Floats, shares: Floats, size: int) -> tuple[Floats, Floats]:
    """By slot, what happened and what was to be expected, in windows that have these shares."""
    in_trial = shares @ (path.trial_h >= starts_h[:, None])
    happened = np.bincount(path.jump_slot, shares @ (path.jump_h >= starts_h[:, None]), size)
    happened = happened + np.bincount(path.trial_slot, in_trial * path.trial_hit, size)
    expected = np.bincount(path.run_slot, shares @ path.run_mass(starts_h), size)
    chance = -np.expm1(-path.trial_mass)
    expected = expected + np.bincount(path.trial_slot, in_trial * chance, size)
    return happened.astype(float), expected.astype(float)


def fit(paths: Sequence[Path], weights: Floats, windows: Windows, slots: Slots) -> Fit:
    """Expectation-maximisation, as it is not known which window should have made each path."""
    size, count = len(slots.group), effective_size(weights)
    numbers = [windows.around(path.end_h) for path in paths]
    starts_h = [windows.starts_h(around) for around in numbers]
    logs = [np.zeros(len(around)) for around in numbers]
    for _ in range(3 if windows.size > 1 else 1):
        totals = np.zeros((2, size))
        for path, weight, starts, log in zip(paths, weights, starts_h, logs, strict=True):
            totals += tally(path, starts, weight * count * softmax(log), size)
        factors = _factors(totals[0], totals[1], slots)
        logs = [
            path.log_ratios(factors, starts) for path, starts in zip(paths, starts_h, strict=True)
        ]

    stretches = min(windows.size, STRETCHES)
    shares = np.zeros(stretches)
    for weight, around, log in zip(weights, numbers, logs, strict=True):
        np.add.at(shares, around * stretches // windows.size, weight * softmax(log))
    shares = np.convolve(np.pad(shares, 1, "edge"), [0.25, 0.5, 0.25], "valid")
    shares = (1 - EVEN_SHARE) * shares / shares.sum() + EVEN_SHARE / stretches
    scores = [
        logsumexp(log, b=shares[around * stretches // windows.size] * stretches / windows.size)
        for around, log in zip(numbers, logs, strict=True)
    ]
    return Fit(windows, shares, factors, float(weights @ scores))


def _factors(happened: Floats, expected: Floats, slots: Slots) -> Floats:
    seen = expected > 0
    ratio = np.where(seen, happened / np.where(seen, expected, 1.0), 1.0)
    gain = xlogy(happened, ratio) - (happened - expected)
    trust = np.clip(1 - EVIDENCE / np.maximum(gain, 1e-300), 0.0, 1.0)
    factors = np.maximum(1 + trust * (ratio - 1), np.where(slots.can_slow, SLOWEST, 1.0))
    return np.where(slots.can_hasten, factors, 1.0)
