"""Failures at a given time: named, or drawn at random (N-k)."""

from typing import Annotated

import numpy as np
from pydantic import Field

from desim.components.hooks import Mechanism
from desim.components.world import World
from desim.engine.event_log import Cause
from desim.mechanisms.assembly import Assembly, MechanismSettings
from desim.mechanisms.settings import NotNegative

NAMED, DRAWN = Cause("initial", "named"), Cause("initial", "random")


class InitialSettings(MechanismSettings):
    """Components that are disrupted together."""

    at_h: NotNegative = 0.0
    """When they fail."""
    fail: list[str] = Field(default_factory=list)
    """Ids and kinds that fail in every replication."""
    random: Annotated[int, Field(ge=0)] = 0
    """How many more fail, drawn anew in each replication with equal chances."""
    among: list[str] = Field(default_factory=lambda: ["branch"])
    """The ids and kinds to draw from."""

    def build(self, assembly: Assembly, key: str) -> "InitialFailures":
        if self.at_h > assembly.horizon_h:
            assembly.refuse(
                f"{key}.at_h", f"{self.at_h:g} h is after horizon_h = {assembly.horizon_h:g}"
            )
        if not self.model_fields_set & {"fail", "random"}:
            assembly.refuse(key, "say what fails, with fail = [ids] or random = a number")
        named = assembly.select(f"{key}.fail", self.fail)
        pool = np.setdiff1d(assembly.select(f"{key}.among", self.among), named)
        if self.random > len(pool) and not assembly.problems.found:
            assembly.refuse(
                f"{key}.random", f"cannot draw {self.random} from {len(pool)} components"
            )
        assembly.can_be_disrupted[named] = True
        assembly.can_be_disrupted[pool] |= self.random > 0
        return InitialFailures(key, self.at_h, named.tolist(), pool.tolist(), self.random)


class InitialFailures(Mechanism):
    """The draw does not look at the state: a component that is down already may be hit."""

    memoryless_and_independent = True

    def __init__(self, key: str, at_h: float, named: list[int], pool: list[int], count: int):
        self._key, self._at_h = key, at_h
        self._named, self._pool, self._count = named, pool, count

    def attach(self, world: World) -> None:
        super().attach(world)
        self._timer = world.activities.add(self._key, [""], self._strike)
        if self._count:
            ids = [world.grid.components.ids[component] for component in self._pool]
            self._lots = world.streams.stream(f"{self._key}/draw", ids)

    def start(self) -> None:
        self._timer.start_at(0, self._at_h)

    def _strike(self, _: int) -> None:
        for component in self._named:
            self.world.disrupt(component, NAMED)
        if self._count:
            # In the order of the lots, so that the queue for crews favours no component.
            for drawn in self._lots.uniforms().argsort()[: self._count].tolist():
                self.world.disrupt(self._pool[drawn], DRAWN)
