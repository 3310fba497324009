"""The choices that decide what an oracle answers."""

from dataclasses import dataclass, field
from typing import NamedTuple


class UnderFrequency(NamedTuple):
    """How an island meets a lack of generation. The defaults shed exactly what is missing."""

    step_fraction: float = 0.0
    """Load goes in blocks of this share of the island's load."""
    most_fraction: float = 1.0
    """An island that would have to shed more than this collapses."""
    reserve_fraction: float = float("inf")
    """A unit rises above its set point by at most this share of its capacity."""


@dataclass(frozen=True)
class OracleOptions:
    rating_factor: float | None = None
    """Rate each unrated branch at this multiple of its intact flow."""
    rating_floor_mva: float | None = None
    """The least rating that the factor gives; by default 1% of the mean intact flow."""
    substation_rating_factor: float | None = None
    """Rate each substation at this multiple of the power that passes it in the intact grid."""
    under_frequency: UnderFrequency = field(default_factory=UnderFrequency)
