"""Which job a free crew takes."""

from collections.abc import Callable, Iterable
from functools import cached_property

from desim.components.crew import IDLE
from desim.components.world import World
from desim.oracle.lossless import CopperPlateOracle

# Gains that differ by less are equal, so that rounding does not jump the queue.
TIE_MW = 1e-6


class Situation:
    """What an operator can see. It holds no future draw."""

    def __init__(self, world: World, waiting: list[int], jobs: list[int]) -> None:
        self._world, self._jobs = world, jobs
        self.waiting = waiting
        """Disrupted components without a crew, in the order in which they failed."""

    @cached_property
    def _what_if(self) -> CopperPlateOracle:
        oracle = self._world.oracle
        return CopperPlateOracle(oracle.grid, oracle.options, oracle.profile)

    def served_mw_after(self, repaired: Iterable[int]) -> float:
        """The load that could be served after these repairs and those under way.

        Islands and generation count; flows, and any overload that would follow, do not.
        """
        now, then = self._world.oracle.conditions, self._what_if.conditions
        then.connected[:] = now.connected
        then.load_factor[:] = now.load_factor
        for component in (*self._jobs, *repaired):
            if component != IDLE:
                then.connected[component] = True
        self._what_if.solve()
        return self._what_if.served_mw


def first_come(situation: Situation) -> int:
    return situation.waiting[0]


def largest_load(situation: Situation) -> int:
    """The repair that brings back the most load; of equals, the one that has waited longest."""
    best, best_mw = situation.waiting[0], -1.0
    if len(situation.waiting) > 1:
        for component in situation.waiting:
            served_mw = situation.served_mw_after((component,))
            if served_mw > best_mw + TIE_MW:
                best, best_mw = component, served_mw
    return best


POLICIES: dict[str, Callable[[Situation], int]] = {
    "fifo": first_come,
    "largest_load": largest_load,
}
