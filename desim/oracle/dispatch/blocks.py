"""Helpers for laying out the variables and constraints of a program."""

import numpy as np
from scipy import sparse

from desim.arrays import Indices, Ints


class Blocks:
    """Hands out consecutive slices of a vector."""

    def __init__(self) -> None:
        self.size = 0

    def add(self, count: int) -> slice:
        self.size += count
        return slice(self.size - count, self.size)


def gather(at: Ints | Indices, size: int) -> sparse.csc_array:
    """The matrix that adds element k of a vector to element `at[k]` of one with `size` elements."""
    count = len(at)
    return sparse.csc_array((np.ones(count), (at, np.arange(count))), shape=(size, count))
