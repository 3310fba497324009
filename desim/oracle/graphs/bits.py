"""Sets of nodes as the bits of 64-bit words."""

import numpy as np

from desim.compiled import kernel

# numba turns a mix of signed and unsigned 64-bit integers into floats, so all of these are typed.
NO_BITS, ONE = np.uint64(0), np.uint64(1)
_PAIRS, _FOURS = np.uint64(0x5555555555555555), np.uint64(0x3333333333333333)
_EIGHTS, _BYTES = np.uint64(0x0F0F0F0F0F0F0F0F), np.uint64(0x0101010101010101)


@kernel
def bit_count(word: np.uint64) -> int:
    """LLVM knows this sequence, and emits the processor's own instruction for it."""
    word -= (word >> ONE) & _PAIRS
    word = (word & _FOURS) + ((word >> np.uint64(2)) & _FOURS)
    word = (word + (word >> np.uint64(4))) & _EIGHTS
    return int(np.int64((word * _BYTES) >> np.uint64(56)))


@kernel
def bit(position: int) -> np.uint64:
    """The bit of a position within its word, which is word `position >> 6`."""
    return ONE << np.uint64(position & 63)
