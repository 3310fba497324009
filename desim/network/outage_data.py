"""What a user says about how often components fail and how long they take to repair."""

from typing import NamedTuple

# A rate "per year" is per calendar year, whatever the length of the simulated one.
HOURS_PER_YEAR = 8760.0


class OutageRow(NamedTuple):
    """One component and one cause. None means that the row does not say."""

    component: int
    cause: str
    """Empty where the table has no such column."""
    rate_per_h: float | None
    """Failures per hour in service; 0 for a component that never fails."""
    mttr_h: float | None


class OutageTable(NamedTuple):
    rows: tuple[OutageRow, ...]
    notes: tuple[str, ...]
