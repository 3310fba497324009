"""Tdependency: the loss of a supplier takes the components that are tied to it."""

from typing import NamedTuple

import numpy as np

from desim.arrays import Flags, Floats, Ints
from desim.compiled import bind, kernel
from desim.components.hooks import Mechanism
from desim.components.needs import Need
from desim.components.orders import DISRUPTED
from desim.components.world import World
from desim.engine.event_log import NO_EVENT, Cause
from desim.mechanisms.ties import Ties
from desim.mechanisms.truncated_normal import truncated_normal
from desim.network.layering import bus_rows
from desim.oracle.base import Oracle

# The status of a tie. It is SUPPLIED again only once an instant has settled, so a supplier that
# comes back and fails at once is one loss. RETURNING is BROKEN with the power back meanwhile.
SUPPLIED, SPARED, WAITING, BROKEN, RETURNING = range(5)


class Terms(NamedTuple):
    """What a `[[dependencies]]` table says, with its defaults worked out."""

    of: str
    on: str
    kind: str
    when: str
    recovers: bool
    needs_all: bool
    least_supply_fraction: float
    probability: float
    probability_sd: float


class _Table(NamedTuple):
    """By tie."""

    supplier: Ints
    bus: Ints
    """The supplier's row among the buses; -1 where its power does not matter."""
    dependent: Ints
    """A position in `dependents`."""
    status: Ints
    least_share: float


class Reliance(Mechanism, Need):
    """A dependent that does not recover is disrupted, and once repaired waits for its supplier."""

    def __init__(self, name: str, terms: Terms, ties: Ties) -> None:
        self._name, self._terms, self._ties = name, terms, ties
        self.layer, self.supplier = terms.of, terms.on
        self.dependents, self._dependent = np.unique(ties.dependent, return_inverse=True)
        self.uses_flows = terms.when == "unsupplied"

    def attach(self, world: World) -> None:
        super().attach(world)
        terms, ties, state, ids = self._terms, self._ties, world.state, world.grid.components.ids
        names = [f"{ids[d]}<{ids[s]}" for d, s in zip(ties.dependent, ties.supplier, strict=True)]
        self._status = state.array(np.full(len(names), SUPPLIED))
        self._event = state.array(np.full(len(names), NO_EVENT))
        self._untabled = np.isnan(ties.probability)
        self._probability = state.array(
            np.where(self._untabled, terms.probability, ties.probability)
        )
        self._newly_broken: list[int] = state.list([])
        self._strength = world.streams.stream(f"{self._name}/strength", [""])
        self._trials = world.streams.chances(f"{self._name}/trial", names)
        self._timer = world.activities.add(self._name, names, self._run_out)

        bus = bus_rows(world.grid)[ties.supplier] if self.uses_flows else np.full(len(names), -1)
        least_share = float(terms.least_supply_fraction)
        table = _Table(np.array(ties.supplier), bus, self._dependent, self._status, least_share)
        counts, supply = np.bincount(self._dependent), self._supply(world.oracle)
        needed = np.ones_like(counts) if terms.needs_all else counts
        records = (self._event, world.equipment.last_event, self._probability, ties.delay_h)
        self._notice = bind(_notice, table, *records, terms.recovers, later=(*supply, 0))
        self._lacking = bind(_lacking, table, needed, later=supply)
        self._latest = bind(_latest, table, self._event, len(counts))
        self._power_is_back = bind(_power_is_back, table, self.dependents, later=supply)
        self._renew = bind(_renew, table, later=supply)
        if terms.when != "disrupted":
            world.needs.add(self)

    def start(self) -> None:
        if sd := self._terms.probability_sd:
            drawn = truncated_normal(self._strength.uniforms(), self._terms.probability, sd, 1.0)
            self._probability[self._untabled] = drawn[0]

    def _supply(self, oracle: Oracle) -> tuple[Flags, Floats]:
        if self._terms.when == "disrupted":
            return self.world.equipment.condition != DISRUPTED, oracle.flows.served_share
        return oracle.conditions.connected, oracle.flows.served_share

    def _try_new_losses(self) -> None:
        world, happens = self.world, self._trials.happens
        for tie in self._notice(*self._supply(world.oracle), world.progress.trigger).tolist():
            if not happens(tie, self._probability.item(tie)):
                self._status[tie] = SPARED
            elif delay_h := self._ties.delay_h.item(tie):
                self._status[tie] = WAITING
                self._timer.start_at(tie, world.clock.now_h + delay_h)
            elif not self._terms.recovers:
                self._newly_broken.append(tie)

    def _run_out(self, tie: int) -> None:
        self._status[tie] = BROKEN
        if self._terms.recovers:
            self.world.needs.recheck(self)
        else:
            self._newly_broken.append(tie)

    def prepare(self) -> None:
        if self._terms.recovers:
            self._try_new_losses()

    def lacking(self, oracle: Oracle) -> Flags:
        return self._lacking(*self._supply(oracle))

    def causes(self, dependents: list[int]) -> list[Cause]:
        parents, kind = self._latest(), self._terms.kind
        return [Cause("Tdependency", kind, parents.item(dependent)) for dependent in dependents]

    def before_solve(self) -> bool:
        return not (self._terms.recovers or self.uses_flows) and self._disrupt()

    def after_solve(self) -> bool:
        if not self.uses_flows:
            return False
        world = self.world
        if self._power_is_back(*self._supply(world.oracle)):
            # No repair need announce it: the failure of another load can leave more for this one.
            world.needs.review(list(world.layers).index(self.layer), world.progress.trigger)
            return True
        return not self._terms.recovers and self._disrupt()

    def _disrupt(self) -> bool:
        self._try_new_losses()
        if not self._newly_broken:
            return False
        hit = np.unique(self._dependent[self._newly_broken])
        hit = hit[self.lacking(self.world.oracle)[hit]].tolist()
        self._newly_broken.clear()
        for component, cause in zip(self.dependents[hit].tolist(), self.causes(hit), strict=True):
            self.world.disrupt(component, cause)
        return bool(hit)

    def settled(self) -> None:
        for tie in self._renew(*self._supply(self.world.oracle)).tolist():
            self._timer.stop(tie)


@kernel
def _lost(table: _Table, works: Flags, served_share: Floats) -> Flags:
    supplier, bus, _, _, least_share = table
    lost = np.empty(len(supplier), dtype=np.bool_)
    for tie in range(len(lost)):
        is_dark = bus[tie] >= 0 and served_share[bus[tie]] <= least_share
        lost[tie] = is_dark or not works[supplier[tie]]
    return lost


@kernel
def _notice(
    table: _Table,
    event: Ints,
    last_event: Ints,
    probability: Floats,
    delay_h: Floats,
    recovers: bool,
    works: Flags,
    served_share: Floats,
    trigger: int,
) -> Ints:
    """Break the ties whose supplier is newly lost. Returns those of which more is to be decided."""
    undecided = _lost(table, works, served_share)
    for tie in range(len(undecided)):
        undecided[tie] &= table.status[tie] == SUPPLIED
        if undecided[tie]:
            supplier = table.supplier[tie]
            event[tie] = trigger if works[supplier] else last_event[supplier]
            table.status[tie] = BROKEN
            undecided[tie] = probability[tie] < 1 or delay_h[tie] > 0 or not recovers
    return np.flatnonzero(undecided)


@kernel
def _lacking(table: _Table, needed: Ints, works: Flags, served_share: Floats) -> Flags:
    lost, left = _lost(table, works, served_share), needed.copy()
    lacking = np.zeros(len(needed), dtype=np.bool_)
    for tie in range(len(lost)):
        if lost[tie] and table.status[tie] >= BROKEN:
            dependent = table.dependent[tie]
            left[dependent] -= 1
            lacking[dependent] = left[dependent] <= 0
    return lacking


@kernel
def _latest(table: _Table, event: Ints, dependents: int) -> Ints:
    """By dependent, the last of the events that broke its ties."""
    latest = np.full(dependents, NO_EVENT)
    for tie in range(len(event)):
        if table.status[tie] >= BROKEN:
            latest[table.dependent[tie]] = max(latest[table.dependent[tie]], event[tie])
    return latest


@kernel
def _power_is_back(table: _Table, dependents: Ints, works: Flags, served_share: Floats) -> bool:
    """For a dependent that is still down. Each tie tells so once in an instant."""
    lost, found = _lost(table, works, served_share), False
    for tie in range(len(lost)):
        is_down = not works[dependents[table.dependent[tie]]]
        if table.status[tie] == BROKEN and is_down and not lost[tie]:
            table.status[tie], found = RETURNING, True
    return found


@kernel
def _renew(table: _Table, works: Flags, served_share: Floats) -> Ints:
    """Mend the ties whose supplier is back. Returns those that were still holding out."""
    lost, status = _lost(table, works, served_share), table.status
    held_out = np.zeros(len(lost), dtype=np.bool_)
    for tie in range(len(lost)):
        held_out[tie] = status[tie] == WAITING and not lost[tie]
        status[tie] = min(status[tie], BROKEN) if lost[tie] else SUPPLIED
    return np.flatnonzero(held_out)
