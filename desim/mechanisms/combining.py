"""How several stresses on one component make one: the functions Psi and Phi of the damage model."""

from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np

from desim.arrays import Floats
from desim.errors import UserCodeError

Combination: TypeAlias = Literal["euclidean", "largest", "sum"] | Callable[[Floats], float]


def combine(how: Combination, rows: Floats) -> Floats:
    """One value for each row. A user's function gets the values of a row that are above 0."""
    combined: Floats
    if how == "euclidean":
        combined = np.sqrt(np.square(rows).sum(axis=1))
    elif how == "largest":
        combined = rows.max(axis=1, initial=0.0)
    elif how == "sum":
        combined = rows.sum(axis=1)
    else:
        assert callable(how)
        combined = np.array([_call(how, row[row > 0]) if row.any() else 0.0 for row in rows])
    return combined


def _call(function: Callable[[Floats], float], values: Floats) -> float:
    name = getattr(function, "__name__", type(function).__name__)
    try:
        value = float(function(values))
    except Exception as error:
        raise UserCodeError(f"the combining function {name} raised {error!r}") from error
    if not 0 <= value < np.inf:
        raise UserCodeError(f"the combining function {name} returned {value} for {values}")
    return value
