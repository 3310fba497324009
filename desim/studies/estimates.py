"""Means with their 95% intervals."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, stdtrit

from desim.arrays import Floats
from desim.components.hooks import Metric

ALPHA = 0.05


class Estimate(NamedTuple):
    """NaN stands for what the sample is too small to tell."""

    mean: float
    stderr: float
    low: float
    high: float
    unit: str


def estimate(values: Floats, metric: Metric, alpha: float = ALPHA) -> Estimate:
    if metric.unit == "probability" and len(values):
        return probability(int(values.sum()), len(values), alpha)
    found = mean(values, metric.unit, alpha)
    if math.isnan(found.stderr):
        return found
    return found._replace(low=max(found.low, metric.lowest), high=min(found.high, metric.highest))


def mean(values: Floats, unit: str, alpha: float = ALPHA) -> Estimate:
    """Student's interval, corrected for skewness by Hall's transformation (1992).

    Losses have a long tail, and a sample that missed it has both a low mean and a low spread. The
    plain interval is then too often too low.
    """
    count = len(values)
    if count < 2:
        return Estimate(float(values[0]) if count else math.nan, math.nan, math.nan, math.nan, unit)
    if values.min() == values.max():
        return Estimate(float(values[0]), 0.0, float(values[0]), float(values[0]), unit)
    average, deviation = float(values.mean()), float(values.std(ddof=1))
    if deviation == 0:  # differences too small to square
        return Estimate(average, 0.0, float(values.min()), float(values.max()), unit)
    skewness = float(np.mean(((values - average) / deviation) ** 3))
    reach = float(stdtrit(count - 1, 1 - alpha / 2)) / math.sqrt(count)

    def bound(quantile: float) -> float:
        shifted = quantile - skewness / (6 * count)
        root = math.cbrt(1 + skewness * shifted)
        # 3 (root - 1) / skewness, in a form that holds at a skewness of 0.
        return average - deviation * 3 * shifted / (root**2 + root + 1)

    return Estimate(average, deviation / math.sqrt(count), bound(reach), bound(-reach), unit)


def probability(hits: int, trials: int, alpha: float = ALPHA) -> Estimate:
    """Jeffreys' interval; with no hit or no miss, the exact one."""
    share = hits / trials
    if hits == 0:
        low, high = 0.0, 1 - (alpha / 2) ** (1 / trials)
    elif hits == trials:
        low, high = (alpha / 2) ** (1 / trials), 1.0
    else:
        low, high = betaincinv(hits + 0.5, trials - hits + 0.5, [alpha / 2, 1 - alpha / 2])
    stderr = math.sqrt(share * (1 - share) / trials)
    return Estimate(share, stderr, float(low), float(high), "probability")


def restricted_mean(times_h: Floats, horizon_h: float, alpha: float = ALPHA) -> Estimate:
    """The mean of the time or the horizon, whichever comes first. NaN marks a censored run."""
    censored = np.isnan(times_h)
    if len(times_h) and censored.all():
        # At worst, the blackouts that the sample missed all come at once.
        unseen = probability(0, len(times_h), alpha).high
        return Estimate(horizon_h, 0.0, horizon_h * (1 - unseen), horizon_h, "h")
    return estimate(np.where(censored, horizon_h, times_h), Metric("", "h", 0, horizon_h), alpha)
