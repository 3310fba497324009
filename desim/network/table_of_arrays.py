"""The base of the immutable tables that make up a network."""

from dataclasses import dataclass, fields

import numpy as np

from desim import arrays

_DTYPES: dict[object, type] = {
    arrays.Floats: np.float64,
    arrays.Complexes: np.complex128,
    arrays.Ints: np.int64,
    arrays.Flags: np.bool_,
}


@dataclass(frozen=True, eq=False)
class TableOfArrays:
    """Stores each array field as a read-only copy of the declared type."""

    def __post_init__(self) -> None:
        for column in fields(self):
            if column.type in _DTYPES:
                values: np.ndarray
                values = np.array(getattr(self, column.name), _DTYPES[column.type], order="C")
                values.flags.writeable = False
                object.__setattr__(self, column.name, values)
