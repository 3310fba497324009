"""Repaired components that stand by until switching them on overloads nothing."""

import numpy as np

from desim.arrays import Floats
from desim.components.orders import DISRUPTED
from desim.components.world import World
from desim.oracle.loading import FULL_LOADING


class Standby:
    """Without it, a cascade can last for ever: each line returns alone and takes the whole flow."""

    def __init__(self, world: World) -> None:
        self._world, oracle = world, world.oracle
        self._trial = type(oracle)(oracle.grid, oracle.options, oracle.profile)
        self._of_power = np.array(world.layer_of) == 0
        self.components: list[int] = world.state.list([])

    def release(self) -> list[int]:
        """Takes out those that can be switched on: all together, or else one by one.

        When no other repair of the grid is left to wait for, all go, whatever the flows.
        """
        world, ready = self._world, self.components
        released: list[int] = []
        if np.count_nonzero(world.equipment.condition[self._of_power] == DISRUPTED) > len(ready):
            limit = self._take_stock()
            if not self._is_safe(ready, limit):
                for component in ready if len(ready) > 1 else ():
                    if self._is_safe([component], limit):
                        released.append(component)
                ready[:] = [component for component in ready if component not in released]
                return released
        released, ready[:] = ready.copy(), []
        return released

    def _take_stock(self) -> Floats:
        """Returns the loadings to stay within: an overload may remain, but not grow."""
        known = self._world.oracle
        for imagined, real in zip(self._trial.conditions, known.conditions, strict=True):
            imagined[...] = real
        if self._world.progress.needs_solve:
            known = self._trial
            known.solve()
        return np.maximum(known.flows.loading, 1.0) * FULL_LOADING

    def _is_safe(self, components: list[int], limit: Floats) -> bool:
        """If so, they stay on for the next trial."""
        connected = self._trial.conditions.connected
        for component in components:
            connected[component] = True
        self._trial.solve()
        if not np.count_nonzero(self._trial.flows.loading > limit):
            return True
        for component in components:
            connected[component] = False
        return False
