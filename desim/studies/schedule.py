"""How the replications of a study are cut into chunks."""

import time
from collections import deque
from collections.abc import Iterable, Iterator

from desim.studies.chunks import Chunk, Span

CHUNK_S = 0.5
LONGEST_CHUNK_S = 30.0
MOST_REPLICATIONS = 20_000
MOST_ROWS = 200_000


class Schedule:
    """Cuts spans into chunks by the speed seen so far. No result depends on where the cuts fall."""

    def __init__(self, spans: Iterable[Span], workers: int) -> None:
        self._spans, self.workers = deque(spans), workers
        self.left = sum(span.stop - span.start for span in self._spans)
        self._began = time.perf_counter()
        self._done = self._rows = 0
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
            MOST_ROWS * self._done / max(self._rows, 1),
            MOST_REPLICATIONS,
            8 * self._done,
            # Short chunks at the end let all workers finish together.
            max(self.left / (2 * self.workers), self._done / max(self._seconds, 1e-9) / 20),
        )
        return max(1, int(min(limits)))

    def learn(self, chunk: Chunk) -> Chunk:
        self._done += chunk.span.stop - chunk.span.start
        self._rows += sum(table.num_rows for table in chunk.tables.values())
        self._seconds += chunk.seconds
        return chunk

    @property
    def seconds_left(self) -> float:
        return self.left * self._seconds / max(self._done, 1)

    @property
    def has_measured(self) -> bool:
        return self._seconds > CHUNK_S / 2
