"""TRepair: crews that put disrupted components back in service."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, field_validator

from desim.arrays import Floats
from desim.components.crew import IDLE, Crews
from desim.components.hooks import Mechanism
from desim.components.world import World
from desim.engine.event_log import Cause
from desim.errors import did_you_mean, some_of
from desim.mechanisms.assembly import Assembly, MechanismSettings
from desim.mechanisms.outages import Outages
from desim.mechanisms.repair_policies import POLICIES, Situation
from desim.mechanisms.settings import DelaySettings, Positive


class RepairSettings(DelaySettings, MechanismSettings):
    """Each disrupted component waits for a crew, which takes its `mttr_h` on average."""

    crews: Annotated[int, Field(ge=1, le=1_000_000)] | Literal["unlimited"] = "unlimited"
    """How many repairs can go on at once."""
    policy: str = "fifo"
    """Which job a free crew takes."""
    mttr_h: Positive | None = None
    """The mean repair time of components for which `[outages]` gives none."""

    @field_validator("policy")
    @classmethod
    def _known(cls, policy: str) -> str:
        if policy not in POLICIES:
            hint = did_you_mean(policy, POLICIES) or f"; choose from {', '.join(POLICIES)}"
            raise ValueError(f"there is no policy {policy!r}{hint}")
        return policy

    def build(self, assembly: Assembly, key: str) -> "Repair":
        outages = assembly.find(Outages)
        by_cause_h = outages.mttr_by_cause_h if outages else {}
        mttr_h = assembly.mttr_h
        if self.mttr_h is not None:
            mttr_h[np.isnan(mttr_h)] = self.mttr_h
        # A component with times by cause alone takes the longest for any other cause.
        for (_, component), time_h in sorted(by_cause_h.items(), key=lambda item: -item[1]):
            if np.isnan(mttr_h[component]):
                mttr_h[component] = time_h
        lacking = np.flatnonzero(assembly.can_be_disrupted & np.isnan(mttr_h))
        if len(lacking) and not assembly.problems.found:
            assembly.refuse(
                key,
                f"{some_of(assembly.ids(lacking))} can fail but no repair time is given; set "
                f"mttr_h in the outage table, in [outages.defaults.KIND] or in [{key}]",
            )
        return Repair(self, mttr_h, by_cause_h)


class Repair(Mechanism):
    """A crew chooses once the system has settled, and stays on its job until it is done."""

    def __init__(
        self, settings: RepairSettings, mttr_h: Floats, by_cause_h: dict[tuple[str, int], float]
    ) -> None:
        self._settings, self.mttr_h, self.by_cause_h = settings, mttr_h, by_cause_h
        self._unlimited = settings.crews == "unlimited"
        self.memoryless_and_independent = self._unlimited and settings.distribution == "exponential"

    def attach(self, world: World) -> None:
        super().attach(world)
        settings = self._settings
        complete = self._finish if self._unlimited else self._call_off
        self._timer = world.activities.add(
            "TRepair", world.grid.components.ids, complete, settings.delay
        )
        self._waiting: list[int] = world.state.list([])
        if isinstance(settings.crews, int):
            count = min(settings.crews, len(world.grid.components))
            self._crews = Crews(world, count, self._take_job, self._finish)
            self._policy = POLICIES[settings.policy]
            self._situation = Situation(world, self._waiting, self._crews.jobs)

    def disrupted(self, component: int) -> None:
        if self._unlimited:
            self._timer.start(component, self._mean_h(component))
        else:
            self._waiting.append(component)

    def settled(self) -> None:
        while self._waiting and IDLE in self._crews.jobs:
            self._crews.wake(self._crews.jobs.index(IDLE))

    def _mean_h(self, component: int) -> float:
        mean_h: float = self.mttr_h.item(component)
        if self.by_cause_h:
            failure = self.world.log.events[self.world.equipment.last_event[component]]
            return self.by_cause_h.get((failure.reason, component), mean_h)
        return mean_h

    def _cause(self, component: int) -> Cause:
        return Cause("TRepair", "repair", self.world.equipment.last_event.item(component))

    def _take_job(self, crew: int) -> int:
        component = self._policy(self._situation)
        self._waiting.remove(component)
        self.world.record(component, "repair_started", self._cause(component))
        self._timer.start(component, self._mean_h(component))
        return component

    def _call_off(self, component: int) -> None:
        self._crews.wake(self._crews.jobs.index(component))

    def _finish(self, component: int) -> None:
        self.world.restore(component, self._cause(component))
