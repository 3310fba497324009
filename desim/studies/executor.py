"""Hands out chunks of replications, to this process or to workers on this machine."""

import time
from collections import deque
from collections.abc import Iterable, Iterator

import joblib

from desim.studies.chunks import Chunk, Job, Span, run_chunk

# Starting workers takes about this long, so a shorter study is done without them.
STARTUP_S = 3.0
CHUNK_S = 0.5
LONGEST_CHUNK_S = 30.0
MOST_REPLICATIONS = 20_000
MOST_EVENTS = 200_000


class Schedule:
    """Cuts spans into chunks by the speed seen so far. No result depends on where the cuts fall."""

    def __init__(self, spans: Iterable[Span], workers: int) -> None:
        self._spans, self._workers = deque(spans), workers
        self.left = sum(span.stop - span.start for span in self._spans)
        self._began = time.perf_counter()
        self._done = self._events = 0
        self._seconds = 0.0

    def __iter__(self) -> Iterator[Span]:
        while self._spans:
            span = self._spans.popleft()
            stop = min(span.stop, span.start + self._size())
            if stop < span.stop:
                self._spans.appendleft(span._replace(start=stop))
            self.left -= stop - span.start
            yield span._replace(stop=stop)

    def _size(self) -> int:
        if not self._done:
            return 1
        # Chunks lengthen with the study, which bounds both the files and the work a crash costs.
        target_s = min(max(CHUNK_S, (time.perf_counter() - self._began) / 100), LONGEST_CHUNK_S)
        limits = (
            target_s * self._done / max(self._seconds, 1e-9),
            MOST_EVENTS * self._done / max(self._events, 1),
            MOST_REPLICATIONS,
            8 * self._done,
            # Short chunks at the end let all workers finish together.
            max(self.left / (2 * self._workers), self._done / max(self._seconds, 1e-9) / 20),
        )
        return max(1, int(min(limits)))

    def learn(self, chunk: Chunk) -> Chunk:
        self._done += chunk.span.stop - chunk.span.start
        self._events += chunk.tables["events"].num_rows
        self._seconds += chunk.seconds
        return chunk

    @property
    def seconds_left(self) -> float:
        return self.left * self._seconds / max(self._done, 1)

    @property
    def has_measured(self) -> bool:
        return self._seconds > CHUNK_S / 2


def execute(job: Job, spans: Iterable[Span], workers: int | None) -> Iterator[Chunk]:
    """Chunks come in any order. Without a number of workers, all cores serve if that pays."""
    count = workers or joblib.cpu_count()
    schedule = Schedule(spans, count)
    # The first chunk is always run here: it compiles the kernels once for all workers.
    for span in schedule:
        yield schedule.learn(run_chunk(job, span))
        worth_it = schedule.has_measured and schedule.seconds_left > STARTUP_S
        if count > 1 and (workers or worth_it):
            break
    if schedule.left:
        parallel = joblib.Parallel(count, return_as="generator_unordered", batch_size=1)
        for chunk in parallel(joblib.delayed(run_chunk)(job, span) for span in schedule):
            yield schedule.learn(chunk)
