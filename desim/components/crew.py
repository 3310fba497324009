"""The life of a repair crew."""

from collections.abc import Callable

from desim.components.world import World
from desim.engine.clock import Life, Processes

IDLE = -1


class Crews:
    """A crew that is idle asks `take_job` for work when called; a busy one ends its job."""

    def __init__(
        self,
        world: World,
        count: int,
        take_job: Callable[[int], int],
        finish_job: Callable[[int], None],
    ) -> None:
        self.jobs = world.state.list([IDLE] * count)
        """By crew, the component that it works on."""
        self._take_job, self._finish_job = take_job, finish_job
        self._processes = Processes(world.clock, self._life)

    def _life(self, crew: int) -> Life[None]:
        while True:
            yield self._processes.receive(crew)
            if self.jobs[crew] == IDLE:
                self.jobs[crew] = self._take_job(crew)
            else:
                component, self.jobs[crew] = self.jobs[crew], IDLE
                self._finish_job(component)

    def wake(self, crew: int) -> None:
        self._processes.send(crew, None)
