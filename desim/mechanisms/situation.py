"""What a repair policy gets to see."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from desim.components.crew import IDLE
from desim.components.orders import IN_SERVICE, OPENED
from desim.components.world import World
from desim.oracle.base import Oracle
from desim.oracle.lossless import CopperPlateOracle

if TYPE_CHECKING:
    from desim.mechanisms.repair import Repair


class Situation:
    """What an operator knows when a crew comes free. It holds no future draw.

    `waiting` has the ids of the jobs that this crew can do, in the order in which they arose.
    """

    def __init__(self, world: World, repair: "Repair") -> None:
        self._world, self._repair, self._crew = world, repair, 0
        self._ids, self._index = world.grid.components.ids, world.grid.components.index
        self._lots = world.streams.stream("repair policy", [""])
        self._served_mw: dict[frozenset[str], float] = {}
        self.waiting: list[str] = []

    def ask(self, policy: Callable[["Situation"], str], crew: int) -> int:
        skills, ids = self._repair.team_of[crew].skills, self._ids
        self.waiting = [ids[c] for c in self._repair.waiting if skills is None or c in skills]
        self._crew = crew
        self._served_mw.clear()
        return self._index[policy(self)]

    @property
    def time_h(self) -> float:
        return self._world.clock.now_h

    @property
    def team(self) -> str:
        """The name of the crew's team."""
        return self._repair.team_of[self._crew].name

    @property
    def demand_mw(self) -> float:
        return self._world.oracle.demand_mw

    def kind(self, component: str) -> str:
        return self._world.grid.components.kinds[self._index[component]]

    def repair_h(self, component: str) -> float:
        """The mean time of its repair."""
        return self._repair.mean_h(self._index[component])

    def travel_h(self, component: str, start: str | None = None) -> float:
        """The time that the crew needs to get there: from where it is, or from another job."""
        origin = None if start is None else self._index[start]
        return self._repair.travel_h(self._crew, self._index[component], origin)

    def random(self) -> float:
        """A number between 0 and 1 that follows from the seed."""
        return self._lots.uniform(0)

    def served_mw_after(self, repaired: Iterable[str] = ()) -> float:
        """The load that could be served after these repairs, those under way, and reclosing.

        Islands, generation, damage and dependencies count. The limits of branches do not.
        """
        key = frozenset(repaired)
        if key not in self._served_mw:
            if not self._served_mw:
                self._take_stock()
            self._served_mw[key] = self._imagine([self._index[name] for name in key])
        return self._served_mw[key]

    @cached_property
    def _what_if(self) -> Oracle:
        oracle = self._world.oracle
        kind = CopperPlateOracle if oracle.has_flows else type(oracle)
        return kind(oracle.grid, oracle.options, oracle.profile)

    def _take_stock(self) -> None:
        world, under_way = self._world, [job for job in self._repair.crews.jobs if job != IDLE]
        if self._repair.standby is not None:
            under_way += self._repair.standby.components
        condition = world.equipment.condition
        self._in_service = (condition == IN_SERVICE) | (condition == OPENED)
        self._in_service[under_way] = True
        self._damage = world.equipment.damage.copy()
        self._damage[under_way] = 0.0
        self._needs = world.needs.bearing_on_power()
        self._what_if.conditions.load_factor[:] = world.oracle.conditions.load_factor

    def _imagine(self, repaired: list[int]) -> float:
        oracle, connected = self._what_if, self._what_if.conditions.connected
        np.copyto(connected, self._in_service)
        for component in repaired:
            connected[component] = True
        if self._repair.damage is not None:
            damage = self._damage.copy()
            damage[repaired] = 0.0
            oracle.conditions.capacity[:] = self._repair.damage.capacity_with(damage)
        if self._needs:
            self._world.needs.least_lacks(oracle, connected.copy(), self._needs)
        oracle.solve()
        return oracle.served_mw
