"""The life of a repair crew."""

from collections.abc import Callable

from desim.components.world import World
from desim.engine.clock import Life, Processes

IDLE = -1


class Crews:
    """Each call moves a crew on: to a job that it chooses, into the work, and off the job."""

    def __init__(
        self,
        world: World,
        count: int,
        take_job: Callable[[int], tuple[int, bool]],
        begin_work: Callable[[int], None],
        finish_job: Callable[[int], None],
    ) -> None:
        """`take_job(crew)` returns the component, and whether the crew has to travel to it."""
        self.jobs = world.state.list([IDLE] * count)
        """By crew, the component that it works on or travels to."""
        self.travelling = world.state.list([False] * count)
        self._take_job, self._begin_work, self._finish_job = take_job, begin_work, finish_job
        self._processes = Processes(world.clock, self._life)

    def _life(self, crew: int) -> Life[None]:
        while True:
            yield self._processes.receive(crew)
            if self.jobs[crew] == IDLE:
                self.jobs[crew], self.travelling[crew] = self._take_job(crew)
            elif self.travelling[crew]:
                self.travelling[crew] = False
            else:
                component, self.jobs[crew] = self.jobs[crew], IDLE
                self._finish_job(component)
                continue
            if not self.travelling[crew]:
                self._begin_work(self.jobs[crew])

    def wake(self, crew: int) -> None:
        self._processes.send(crew, None)
