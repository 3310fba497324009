"""Uncertain figures that cannot leave a range."""

import numpy as np
from scipy.special import ndtr, ndtri

from desim.arrays import Floats


def truncated_normal(lots: Floats, mean: float, sd: float, most: float = np.inf) -> Floats:
    """A normal, conditioned on lying between 0 and `most`. For one lot it rises with the mean."""
    if sd == 0:
        return np.full(len(lots), mean)
    low, high = ndtr(-mean / sd), ndtr((most - mean) / sd)
    values: Floats = mean + sd * ndtri(low + lots * (high - low))
    # Only rounding can take a value out of the range.
    return np.minimum(np.maximum(values, 0.0), most)
