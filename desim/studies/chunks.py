"""The unit of work: a range of replications of one variant, and its rows."""

import time
from collections.abc import Sequence
from itertools import chain
from typing import Literal, NamedTuple, TypeAlias

import cloudpickle
import numpy as np
import pyarrow as pa

from desim.components.world import World
from desim.engine.event_log import NO_EVENT, Event
from desim.errors import UserCodeError
from desim.oracle.base import INCIDENTS

KeptEvents: TypeAlias = Literal["all", "blackouts", "none"]

_TEXT = pa.dictionary(pa.int32(), pa.string())
EVENT_SCHEMA = pa.schema(
    [
        ("replication", pa.int64()),
        ("event", pa.int32()),
        ("time_h", pa.float64()),
        ("component", _TEXT),
        ("kind", _TEXT),
        ("activity", _TEXT),
        ("cause", _TEXT),
        ("parent", pa.int32()),
        ("generation", pa.int32()),
        ("unserved_mw", pa.float64()),
    ]
)


class Span(NamedTuple):
    """Replications `start` to `stop - 1`."""

    variant: int
    start: int
    stop: int


class Job(NamedTuple):
    """All that a worker needs besides its span."""

    token: str
    """Names the models, so that a worker builds each world once."""
    pickled_models: Sequence[bytes]
    seed: int
    events: KeptEvents


class Chunk(NamedTuple):
    span: Span
    tables: dict[str, pa.Table]
    seconds: float


_latest_world: dict[tuple[str, int], World] = {}


def run_chunk(job: Job, span: Span) -> Chunk:
    """Only the latest world is kept, so a worker's memory does not grow with the variants."""
    # Taken out while in use, as another thread may be given the same variant.
    world = _latest_world.pop((job.token, span.variant), None)
    if world is None:
        _latest_world.clear()
        world = cloudpickle.loads(job.pickled_models[span.variant]).world()
    began = time.perf_counter()
    tables = simulate(world, job.seed, range(span.start, span.stop), job.events)
    _latest_world[job.token, span.variant] = world
    return Chunk(span, tables, time.perf_counter() - began)


def simulate(
    world: World, seed: int, replications: range, events: KeptEvents
) -> dict[str, pa.Table]:
    """A replication that fails keeps its row, with its error and no values."""
    names = [metric.name for measure in world.measures for metric in measure.metrics]
    values = np.full((len(replications), len(names)), np.nan)
    incidents = np.zeros((len(replications), len(INCIDENTS)), dtype=np.int64)
    errors: list[str | None] = [None] * len(replications)
    logs = _Logs(world)
    blackout = names.index("blackout")
    for row, replication in enumerate(replications):
        try:
            values[row] = world.run(seed, replication)
        except UserCodeError as error:
            raise UserCodeError(f"{error}, in replication {replication} of seed {seed}") from error
        except Exception as error:
            errors[row] = f"{type(error).__name__}: {error}"
        if world.oracle.incidents:
            incidents[row] = [world.oracle.incidents[name] for name in INCIDENTS]
        if events == "all" or (events == "blackouts" and values[row, blackout] != 0):
            logs.keep(replication)
    columns = {
        "replication": np.array(replications, dtype=np.int64),
        **{name: pa.array(values[:, k], from_pandas=True) for k, name in enumerate(names)},
        **{name: incidents[:, k] for k, name in enumerate(INCIDENTS)},
        "error": pa.array(errors, pa.string()),
    }
    return {"events": logs.table(), "replications": pa.table(columns)}


class _Logs:
    """The event logs of many replications, without their warm-ups."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._events: list[Event] = []
        self._unserved_mw: list[float] = []
        self._runs: list[tuple[int, int, int]] = []

    def keep(self, replication: int) -> None:
        world = self._world
        first, events = world.progress.first_event, world.log.events
        self._events += events[first:]
        unsettled = len(events) - len(world.unserved_mw)  # only in a replication that failed
        self._unserved_mw += (world.unserved_mw + [np.nan] * unsettled)[first:]
        self._runs.append((replication, first, len(events) - first))

    def table(self) -> pa.Table:
        if not self._events:
            return EVENT_SCHEMA.empty_table()
        replication, first, count = np.array(self._runs).T
        cells = list(chain.from_iterable(self._events))
        column = {name: cells[k :: len(Event._fields)] for k, name in enumerate(Event._fields)}
        parent = np.array(column["parent"]) - np.repeat(first, count)
        used, component = np.unique(np.array(column["component"]), return_inverse=True)
        ids = self._world.grid.components.ids
        arrays = [
            np.repeat(replication, count),
            np.arange(len(parent)) - np.repeat(np.cumsum(count) - count, count),
            column["time_h"],
            pa.DictionaryArray.from_arrays(component.astype(np.int32), [ids[c] for c in used]),
            *(pa.array(column[name], _TEXT) for name in ("kind", "activity", "reason")),
            pa.array(parent, mask=parent <= NO_EVENT),
            column["generation"],
            self._unserved_mw,
        ]
        return pa.table(arrays, schema=EVENT_SCHEMA)
