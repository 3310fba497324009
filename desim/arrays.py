"""Names for the array types that the layers pass to each other."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
# Unsigned, because numba then leaves out the test for a negative index on every access.
Indices: TypeAlias = NDArray[np.uint32]
Keys: TypeAlias = NDArray[np.uint64]
