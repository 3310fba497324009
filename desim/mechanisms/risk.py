"""Chances that grow exponentially with a stress, and the rates that they amount to."""

from typing import Annotated

import numpy as np
from pydantic import Field

from desim.arrays import Floats

Base = Annotated[float, Field(gt=1, allow_inf_nan=False)]

# A chance of 1 has no finite rate. This one fails within a tick all but once in 10^12.
_ALMOST_CERTAIN = 1 - 1e-12


def risk(scale: float, base: float, stress: Floats) -> Floats:
    """scale (base ^ stress - 1), and at most 1."""
    exponent = np.minimum(stress * np.log(base), 700.0)
    chances: Floats = np.minimum(scale * np.expm1(exponent), 1.0)
    return chances


def rate_per_h(chance: Floats, tick_h: float) -> Floats:
    """The constant rate at which something happens within a tick with this chance."""
    rates: Floats = -np.log1p(-np.minimum(chance, _ALMOST_CERTAIN)) / tick_h
    return rates
