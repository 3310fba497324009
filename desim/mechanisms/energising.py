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
        self._tried_at = world.state.list([-1])
        """The number of solves when all were last tried alone."""

    def add(self, component: int) -> list[int]:
        """A repair has ended. Returns those that go on now: all together, or else one by one.

        When no other repair of the grid is left to wait for, all go, whatever the flows.
        """
        world, ready = self._world, self.components
        ready.append(component)
        released = ready.copy()
        if np.count_nonzero(world.equipment.condition[self._of_power] == DISRUPTED) > len(ready):
            limit = self._take_stock()
            if not self._is_safe(ready, limit):
                progress = world.progress
                unchanged = self._tried_at[0] == progress.solves and not progress.needs_solve
                alone = [] if len(ready) == 1 else [component] if unchanged else ready
                released = [one for one in alone if self._is_safe([one], limit)]
                self._tried_at[0] = progress.solves
        ready[:] = [one for one in ready if one not in released]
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
