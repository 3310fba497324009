"""Tcongestion: centres with more data than they can process put lines at risk."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from desim.arrays import Floats
from desim.components.hooks import Mechanism
from desim.components.world import World
from desim.engine.event_log import NO_EVENT, Cause
from desim.errors import refusal, some_of
from desim.mechanisms.assembly import Assembly, MechanismSettings
from desim.mechanisms.combining import Combination, combine
from desim.mechanisms.communication import Communication
from desim.mechanisms.risk import Base, rate_per_h, risk
from desim.mechanisms.settings import NotNegative, Positive
from desim.network.centres import NO_CENTRE
from desim.network.layer import COMMUNICATION
from desim.oracle.loading import FULL_LOADING
from desim.oracle.routing import Routing


class CongestionSettings(MechanismSettings):
    """A branch at the congestion rate f fails with the chance `scale * (base ** f - 1)` a tick."""

    capacity_factor: Annotated[float, Field(ge=1, allow_inf_nan=False)] = 1.25
    """A centre can process this multiple of its load in the intact system."""
    scale: NotNegative = 0.01
    """Omega 2."""
    base: Base = math.e
    """Epsilon 2."""
    tick_h: Positive | None = None
    """The time to which the chance refers: that of `[damage]`, or else 1 h."""
    combine: Combination = "euclidean"
    """Psi, which makes a branch's rate from those of the centres. In Python, also a function."""
    affects: Literal["routes", "island"] = "routes"
    """A congested centre affects the branches at the buses whose data pass it; or, as in Wu, Li
    and Li, at all buses that its island of the communication network controls."""

    def build(self, assembly: Assembly, key: str) -> "Congestion":
        communication = assembly.find(Communication)
        if communication is None:
            raise refusal("", "only control centres can be congested; add [communication]")
        centres, connected = communication.centres, assembly.oracle.conditions.connected
        routing = Routing(assembly.grid, centres)
        routing.find_reach(connected)
        routing.find_routes(connected)
        load = routing.processing_load(connected)
        by_factor = self.capacity_factor * np.maximum(load, 1)
        capacity = np.where(np.isnan(centres.capacity), by_factor, centres.capacity)
        if (load > capacity).any():
            names = some_of(assembly.ids(centres.nodes[load > capacity]))
            assembly.warnings.append(f"the intact communication network is congested at {names}")
        assembly.can_be_disrupted[assembly.grid.components.of_kind("branch")] |= self.scale > 0
        return Congestion(self, capacity)


@dataclass
class _Seen:
    """What the present rates follow from."""

    loads: tuple[int, bytes] | None = None
    power_switchings: int = -1
    congestion: bool = False


class Congestion(Mechanism):
    """With `[damage]`, congestion is one of its three causes, and has no timer of its own."""

    def __init__(self, settings: CongestionSettings, capacity: Floats) -> None:
        self.settings, self.capacity = settings, capacity
        self.has_timer = True

    def attach(self, world: World) -> None:
        super().attach(world)
        communication, size = world.find(Communication), len(world.grid.components)
        assert communication is not None
        self._communication, self._layer = communication, list(world.layers).index(COMMUNICATION)
        self._seen = world.state.record(_Seen())
        self._congested = world.state.array(np.zeros(len(self.capacity), dtype=np.bool_))
        self._relieved = world.state.array(self._congested.copy())
        self._event = world.state.array(np.full(len(self.capacity), NO_EVENT))
        self.centre_rates = world.state.array(np.zeros(len(self.capacity)))
        self.chance = world.state.array(np.zeros(size))
        """By component, the chance that congestion makes it fail in a tick."""
        self.parent = world.state.array(np.full(size, NO_EVENT))
        if self.has_timer:
            ids = world.grid.components.ids
            self._timer = world.activities.add("Tcongestion", ids, self._complete, harms=True)

    @property
    def is_felt(self) -> bool:
        return self._seen.congestion

    def relieve(self) -> None:
        """Standby servers help the centres that are congested now, for as long as that lasts."""
        self._relieved |= self._congested
        self._seen.loads = None

    def settled(self) -> None:
        world, seen = self.world, self._seen
        was_felt, buses = seen.congestion, world.grid.buses.component
        loads = world.switchings[self._layer], world.oracle.conditions.connected[buses].tobytes()
        if loads != seen.loads:
            seen.loads, seen.power_switchings = loads, -1
            self._assess_centres()
        if (was_felt or seen.congestion) and seen.power_switchings != world.switchings[0]:
            seen.power_switchings = world.switchings[0]
            self._assess_branches()
            if self.has_timer:
                self._timer.set_rates(rate_per_h(self.chance, self.settings.tick_h or 1.0))

    def _assess_centres(self) -> None:
        world, communication = self.world, self._communication
        nodes, conditions = communication.centres.nodes, world.oracle.conditions
        communication.routes()
        load = communication.routing.processing_load(conditions.connected)
        share = load / (self.capacity * conditions.capacity[nodes])
        self._relieved &= share > FULL_LOADING
        congested = (share > FULL_LOADING) & ~self._relieved
        changed = (congested != self._congested).nonzero()[0].tolist()
        self._seen.congestion = np.count_nonzero(congested) > 0
        if not changed and not self._seen.congestion:
            return
        parent = communication.last_event()
        for centre in changed:
            kind = "congested" if congested[centre] else "decongested"
            cause = Cause("Tdependency", "processing_load", parent)
            self._event[centre] = world.record(nodes.item(centre), kind, cause)
        self._congested[:] = congested
        self.centre_rates[:] = np.where(congested, share - 1, 0.0)

    def _assess_branches(self) -> None:
        communication, branches = self._communication, self.world.grid.branches
        congested, reach = self._congested.nonzero()[0], communication.reach()
        # [centre, k]: the k-th congested centre delays its data. The last row is for NO_CENTRE.
        delayed = np.zeros((len(self.capacity) + 1, len(congested)), dtype=np.bool_)
        if self.settings.affects == "island":
            delayed[:NO_CENTRE] = reach.island[:, None] == reach.island[congested]
        else:
            upper = communication.routing.upper
            passes = communication.routes().passes[:, self._congested[upper]]
            delayed[:NO_CENTRE, np.isin(congested, upper)] = passes
            delayed[congested, np.arange(len(congested))] = True
        exposed = delayed[reach.controller[branches.from_bus]]
        exposed |= delayed[reach.controller[branches.to_bus]]
        exposed &= self.world.oracle.islands.branch_closed[:, None]
        rates = combine(self.settings.combine, exposed * self.centre_rates[congested])
        self.chance[:] = 0.0
        chances = risk(self.settings.scale, self.settings.base, rates)
        np.maximum.at(self.chance, branches.component, chances)
        self.parent[:] = NO_EVENT
        parents = np.where(exposed, self._event[congested], NO_EVENT).max(axis=1, initial=NO_EVENT)
        np.maximum.at(self.parent, branches.component, parents)

    def _complete(self, component: int) -> None:
        self.world.disrupt(
            component, Cause("Tcongestion", "congestion", self.parent.item(component))
        )
