"""The life of a line, transformer, substation or generator."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from desim.engine.clock import Life, Processes
from desim.engine.event_log import NO_EVENT, Cause

if TYPE_CHECKING:
    from desim.components.world import World

# The marks of the topology matrix T, without their sign.
ABSENT, IN_SERVICE, OPENED, DISRUPTED = range(4)


class Order(NamedTuple):
    condition: int
    """The condition that the component is to enter."""
    cause: Cause
    is_failure: bool


class Equipment:
    """The processes of all components. An order that makes no sense in a condition is ignored."""

    def __init__(self, world: "World") -> None:
        self._world = world
        in_service = world.grid.components.in_service
        self.condition = world.state.array(np.where(in_service, IN_SERVICE, ABSENT))
        self.last_event = world.state.array(np.full(len(in_service), NO_EVENT))
        """By component, the event that put it in its condition."""
        self.processes = Processes(world.clock, self._life)

    def _life(self, component: int) -> Life[Order]:
        while True:
            order = yield self.processes.receive(component)
            condition = self.condition.item(component)
            if condition == IN_SERVICE:
                if order.condition == OPENED:
                    self._enter(component, order, "opened")
                elif order.condition == DISRUPTED:
                    self._enter(component, order, "disrupted")
            elif condition == OPENED:
                if order.condition == IN_SERVICE:
                    self._enter(component, order, "reclosed")
                elif order.condition == DISRUPTED:
                    self._enter(component, order, "disrupted")
            elif condition == DISRUPTED and order.condition == IN_SERVICE:
                self._enter(component, order, "repaired")

    def _enter(self, component: int, order: Order, kind: str) -> None:
        world = self._world
        self.condition[component] = order.condition
        world.oracle.conditions.connected[component] = order.condition == IN_SERVICE
        event = world.record(component, kind, order.cause, order.is_failure)
        self.last_event[component] = event
        world.mark_changed(event)
        for hook in world.hooks_on_entering[order.condition]:
            hook(component)
