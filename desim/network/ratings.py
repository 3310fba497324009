"""Which branch ratings only stand for "no limit"."""

import numpy as np

from desim.arrays import Flags, Floats

# 99.999 is what pandapower's converter gives a transformer that has no rating.
_PLACEHOLDERS_MVA = (0.0, 99.999, 9900.0, 9999.0)
# No branch carries this much. It also covers 99,999 kA at any voltage from 0.6 kV.
_BEYOND_ANY_BRANCH_MVA = 99_990.0


def is_placeholder(rating_mva: Floats) -> Flags:
    """True for 0, 99.999, 9,900 and 9,999 MVA, for 99,990 MVA and more, and for NaN."""
    rating_mva = np.asarray(rating_mva, dtype=np.float64)
    found: Flags = np.isnan(rating_mva) | (rating_mva >= _BEYOND_ANY_BRANCH_MVA)
    for placeholder in _PLACEHOLDERS_MVA:
        # The tolerance covers a round trip through kA, and keeps 100 apart from 99.999.
        found |= np.isclose(rating_mva, placeholder, rtol=1e-6, atol=0.0)
    return found
