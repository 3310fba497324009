"""Tdependency: the loss of a component takes those of any layer that depend on it."""

from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from desim.arrays import Flags
from desim.components.hooks import Mechanism
from desim.components.needs import Need
from desim.components.orders import DISRUPTED
from desim.components.world import World
from desim.engine.event_log import NO_EVENT, Cause
from desim.errors import refusal
from desim.mechanisms import ties
from desim.mechanisms.assembly import Assembly, MechanismSettings
from desim.mechanisms.layers import unknown_layer
from desim.mechanisms.settings import FileName, NotNegative, Positive, Share
from desim.mechanisms.truncated_normal import truncated_normal
from desim.network.layer import POWER
from desim.network.layering import all_layers, bus_rows
from desim.oracle.base import Oracle

SUPPLIED, SPARED, WAITING, BROKEN = range(4)


class DependencySettings(MechanismSettings):
    """Ties from the components of one layer to their suppliers, each tried once for each loss."""

    of: str
    """The layer that depends."""
    on: str
    """The layer that supplies."""
    kind: Literal["physical", "cyber", "geographic", "logical"]
    """The cause in the event log. It also sets the defaults of `when` and `recovers`."""
    ties: Literal["same_id", "nearest"] = "same_id"
    """Each node depends on the node with its id, or on the nearest."""
    within_km: Positive | None = None
    """Or on all nodes within this distance."""
    table: FileName | None = None
    """Or as a table says: dependent, supplier, and if they differ, probability and delay_h."""
    needs: Literal["all", "any"] = "all"
    """Whether a component with several suppliers needs them all, or any one."""
    when: Literal["down", "unsupplied", "disrupted"] | None = None
    """A supplier is lost when it is down for any reason; or also when it is a bus without power
    (the default of a physical dependency on power); or only when it is itself disrupted (the
    default of a geographic one)."""
    least_supply_fraction: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """A bus is without power when this share of its load, or less, is served."""
    probability: Share = 1.0
    """The chance that the loss of a supplier is passed on."""
    probability_sd: NotNegative = 0.0
    """Its uncertainty: each replication draws the chance from a normal that is kept to [0, 1]."""
    delay_h: NotNegative = 0.0
    """How long a component holds out."""
    recovers: bool | None = None
    """It returns with its supplier; or it is disrupted and needs a repair (geographic)."""

    @model_validator(mode="after")
    def _tied_one_way(self) -> Self:
        if (self.ties != "same_id") + (self.within_km is not None) + (self.table is not None) > 1:
            raise ValueError("give only one of ties, within_km and table")
        if self.when == "unsupplied" and self.on != POWER:
            raise ValueError('when = "unsupplied" needs on = "power"')
        if self.when == "disrupted" and self.recovers:
            raise ValueError('when = "disrupted" is a shared blow, from which nothing recovers')
        return self

    @property
    def lost_when(self) -> str:
        if self.kind == "physical" and self.on == POWER:
            return self.when or "unsupplied"
        return self.when or (
            "disrupted" if self.kind == "geographic" and not self.recovers else "down"
        )

    @property
    def returns(self) -> bool:
        if self.recovers is None:
            return self.kind != "geographic" and self.lost_when != "disrupted"
        return self.recovers

    def build(self, assembly: Assembly, key: str) -> "Dependency":
        grid, layers = assembly.grid, all_layers(assembly.grid)
        for name in (self.of, self.on):
            if name not in layers:
                raise unknown_layer(name, layers)
        of, on = layers[self.of], layers[self.on]
        if self.table is not None:
            found = ties.from_table(grid, of, on, Path(self.table))
        elif self.ties == "nearest" or self.within_km is not None:
            found = ties.by_distance(grid, of, on, self.within_km)
        else:
            found = ties.by_id(grid, of, on)
        if not len(found.dependent):
            raise refusal("", f"nothing of {self.of} is tied to anything of {self.on}")
        assembly.notes.append(
            f"{len(set(found.dependent))} components of {self.of} have a {self.kind} dependency on "
            f"{self.on}, through {len(found.dependent)} ties"
        )
        assembly.can_be_disrupted[found.dependent] |= not self.returns
        assembly.memories_h.append(self.delay_h)
        # By name and not by position, so that another table leaves these draws alone.
        twins = sum(
            isinstance(other, Dependency) and (other.layer, other.supplier) == (self.of, self.on)
            for other in assembly.mechanisms
        )
        return Dependency(f"Tdependency/{self.of}/{self.on}/{twins}", self, found)


class Dependency(Mechanism, Need):
    def __init__(self, name: str, settings: DependencySettings, found: ties.Ties) -> None:
        self._name, self._settings, self._ties = name, settings, found
        self.layer, self.supplier = settings.of, settings.on
        self.dependents, self._dependent = np.unique(found.dependent, return_inverse=True)
        self.uses_flows = settings.lost_when == "unsupplied"
        self._by_disruption, self._returns = settings.lost_when == "disrupted", settings.returns
        self._needed = np.bincount(self._dependent) if settings.needs == "any" else 1
        self._delay_h = np.where(np.isnan(found.delay_h), settings.delay_h, found.delay_h)

    def attach(self, world: World) -> None:
        super().attach(world)
        ids, (dependent, supplier, *_) = world.grid.components.ids, self._ties
        names = [f"{ids[one]}<{ids[other]}" for one, other in zip(dependent, supplier, strict=True)]
        self._bus = bus_rows(world.grid)[supplier]
        self._status = world.state.array(np.full(len(names), SUPPLIED))
        self._event = world.state.array(np.full(len(names), NO_EVENT))
        self._probability = world.state.array(np.array(self._ties.probability))
        self._newly_broken: list[int] = world.state.list([])
        self._any_lost = world.state.list([False])
        self._strength = world.streams.stream(f"{self._name}/strength", [""])
        self._trials = world.streams.chances(f"{self._name}/trial", names)
        self._timer = world.activities.add(self._name, names, self._break)
        if self._returns:
            world.needs.add(self)

    def start(self) -> None:
        settings, lot = self._settings, self._strength.uniforms()
        drawn = truncated_normal(lot, settings.probability, settings.probability_sd, 1.0)
        self._probability[np.isnan(self._probability)] = drawn[0]

    def _lost(self, oracle: Oracle) -> Flags:
        supplier = self._ties.supplier
        if self._by_disruption:
            return np.asarray(self.world.equipment.condition[supplier] == DISRUPTED)
        lost = ~oracle.conditions.connected[supplier]
        if self.uses_flows:
            least = self._settings.least_supply_fraction
            lost |= (self._bus >= 0) & (oracle.flows.served_share[self._bus] <= least)
        return lost

    def prepare(self) -> None:
        world = self.world
        for tie in (self._lost(world.oracle) & (self._status == SUPPLIED)).nonzero()[0].tolist():
            self._any_lost[0], supplier = True, self._ties.supplier.item(tie)
            is_cut_off = world.oracle.conditions.connected.item(supplier)
            last_event = world.equipment.last_event.item(supplier)
            self._event[tie] = world.progress.trigger if is_cut_off else last_event
            if not self._trials.happens(tie, self._probability.item(tie)):
                self._status[tie] = SPARED
            elif delay_h := self._delay_h.item(tie):
                self._status[tie] = WAITING
                self._timer.start_at(tie, world.clock.now_h + delay_h)
            else:
                self._status[tie] = BROKEN
                self._newly_broken.append(tie)

    def _break(self, tie: int) -> None:
        self._status[tie] = BROKEN
        self._newly_broken.append(tie)
        if self._returns:
            self.world.needs.recheck(self)

    def lacking(self, oracle: Oracle) -> Flags:
        broken = self._lost(oracle) & (self._status == BROKEN)
        return np.asarray(np.bincount(self._dependent, broken) >= self._needed)

    def causes(self, dependents: list[int]) -> list[Cause]:
        latest = np.full(len(self.dependents), NO_EVENT)
        np.maximum.at(
            latest, self._dependent, np.where(self._status == BROKEN, self._event, NO_EVENT)
        )
        return [Cause("Tdependency", self._settings.kind, e) for e in latest[dependents].tolist()]

    def before_solve(self) -> bool:
        return not (self._returns or self.uses_flows) and self._disrupt()

    def after_solve(self) -> bool:
        return not self._returns and self.uses_flows and self._disrupt()

    def _disrupt(self) -> bool:
        self.prepare()
        if not self._newly_broken:
            return False
        hit = np.unique(self._dependent[self._newly_broken])
        hit = hit[self.lacking(self.world.oracle)[hit]].tolist()
        self._newly_broken.clear()
        for component, cause in zip(self.dependents[hit].tolist(), self.causes(hit), strict=True):
            self.world.disrupt(component, cause)
        return bool(hit)

    def settled(self) -> None:
        if self._any_lost[0]:
            self._newly_broken.clear()
            lost = self._lost(self.world.oracle)
            for tie in (~lost & (self._status == WAITING)).nonzero()[0].tolist():
                self._timer.stop(tie)
            self._status[~lost] = SUPPLIED
            self._any_lost[0] = bool(lost.any())
