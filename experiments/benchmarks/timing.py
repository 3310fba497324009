"""How a benchmark times things, and what it reports."""

import time
from collections.abc import Callable
from typing import NamedTuple


class Row(NamedTuple):
    """desim beside a peer in the same run. Less is better in both."""

    what: str
    ours: float
    peer: float
    peer_name: str
    target_ratio: float | None = None
    """The least that peer / ours should be."""
    unit: str = "s"


def best_s(work: Callable[[], object], calls: int = 1, rounds: int = 5) -> float:
    """The time of one call in the fastest round, after a call that warms caches and compiles."""
    work()
    times_s = []
    for _ in range(rounds):
        start_s = time.perf_counter()
        for _ in range(calls):
            work()
        times_s.append((time.perf_counter() - start_s) / calls)
    return min(times_s)
