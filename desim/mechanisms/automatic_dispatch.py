"""How islands fend for themselves between a failure and the operators' response."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from desim.arrays import Flags
from desim.components.hooks import Mechanism
from desim.components.world import World
from desim.engine.event_log import Cause
from desim.mechanisms.assembly import Assembly, MechanismSettings
from desim.mechanisms.control import Control
from desim.mechanisms.planner import NEGLIGIBLE_MW, Planner, Planning
from desim.oracle.state import OPERATOR

# An optimal flow meets a limit only to its tolerance.
UNIT_TRIP_LOADING = 1 + 1e-4


class AutomaticDispatchSettings(MechanismSettings):
    """After a failure, each island takes an optimal flow that sheds nothing, if it has one.

    Otherwise its reference unit takes the whole mismatch, and a unit beyond its limit is opened.
    This replaces the usual balance until `[control]` responds.
    """

    objective: Literal["cost", "change"] = "cost"
    """Whether the optimal flow is the cheapest, or the nearest."""

    def build(self, assembly: Assembly, key: str) -> "AutomaticDispatch":
        planning = Planning(assembly.load_priority, self.objective)
        planning.check(assembly, key)
        assembly.can_be_opened[assembly.grid.components.of_kind("generator")] = True
        assembly.loss_causes.add(OPERATOR)
        if control := assembly.find(Control):
            control.answers_every_setback = True
        return AutomaticDispatch(planning)


@dataclass
class _Watch:
    setbacks: int = 0
    planned: tuple[int, bytes] | None = None


class AutomaticDispatch(Mechanism):
    def __init__(self, planning: Planning) -> None:
        self._planning = planning

    def attach(self, world: World) -> None:
        super().attach(world)
        self._planner, self._control = Planner(world, self._planning), world.find(Control)
        self._watch = world.state.record(_Watch())
        self._alarmed = world.oracle.conditions.unbounded_reference

    def before_solve(self) -> bool:
        world, watch = self.world, self._watch
        alarmed = bool(self._alarmed[0]) or world.setbacks[0] != watch.setbacks
        watch.setbacks = world.setbacks[0]
        if self._control is not None and self._control.duty.acting:
            alarmed = False
        if alarmed != self._alarmed[0]:
            self._alarmed[0] = alarmed
            world.mark_changed()
        return False

    def after_solve(self) -> bool:
        if not self._alarmed[0]:
            return False
        world, oracle, trigger = self.world, self.world.oracle, self.world.progress.trigger
        version = world.switchings[0], oracle.conditions.load_factor.tobytes()
        if version != self._watch.planned:
            self._watch.planned = version
            self._alarmed[0] = False
            for group in self._planner.groups():
                self._adopt_where_feasible(group)
            self._alarmed[0] = True
            world.mark_changed(trigger)
            return True
        units = world.grid.generators.component
        for component in units[oracle.flows.loading[units] > UNIT_TRIP_LOADING].tolist():
            world.open(component, Cause("tBreakdown", "overload", trigger))
        # No fresh start yet: overloaded branches trip on the same flows as these units.
        return False

    def _adopt_where_feasible(self, commandable: Flags) -> None:
        oracle = self.world.oracle
        conditions = oracle.conditions
        oracle.solve()
        island = oracle.islands.of_bus.astype(np.int64)
        alone = np.bincount(island)[island] == 1
        live = np.unique(island[commandable & oracle.flows.energised])
        plan = self._planner.solve(commandable, conditions.load_allowed) if len(live) else None
        if plan is not None and plan.excess_mw > 0 and len(live) > 1:
            for number in live:
                self._adopt_where_feasible(commandable & (island == number))
        elif plan is not None and plan.excess_mw == 0:
            sheds = np.bincount(island, plan.shed_by_bus_mw)[island] > NEGLIGIBLE_MW
            taken = np.isin(island, live) & (alone | ~sheds)
            units = taken[oracle.layout.unit_bus]
            conditions.setpoint_mw[units] = plan.setpoint_mw[units]
            conditions.setpoint_vm_pu[units] = plan.setpoint_vm_pu[units]
            # A bus on its own serves what its units can.
            conditions.load_allowed[taken & alone] = plan.load_allowed[taken & alone]
