"""Single replications in full: every event, and the loadings and service between them."""

import gzip
import json
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from desim.components.hooks import Measure
from desim.components.world import World
from desim.network.geography import to_km
from desim.network.grid import Grid
from desim.network.layering import all_layers
from desim.oracle.loading import FULL_LOADING
from desim.scenario.model import Model
from desim.studies.chunks import simulate
from desim.studies.rare.model import WEIGHT
from desim.studies.sample import Sample, find_metric
from desim.studies.store import to_frame

FILE = "stories.json.gz"
# In percent: a smaller change is not recorded, unless it begins or ends an overload or a loss.
LEAST_CHANGE = 2
MOST_CHANGES = 2_000_000


class Frames(Measure):
    """A frame has what changed: each component's loading, and each bus's share served."""

    def attach(self, world: World) -> None:
        super().attach(world)
        self.frames: list[dict[str, Any]] = world.state.list([])
        self._loading = world.state.array(np.zeros(len(world.grid.components), dtype=np.int64))
        self._served = world.state.array(np.full(len(world.grid.buses), 100))
        self._changes = world.state.list([0])

    def observe(self) -> None:
        world, flows = self.world, self.world.oracle.flows
        loading = np.rint(np.minimum(flows.loading, 99) * 100).astype(int)
        loading = np.where(flows.loading > FULL_LOADING, np.maximum(loading, 101), loading)
        served = np.floor(flows.served_share * 100 + 1e-7).astype(int)
        frame = {
            "time_h": world.clock.now_h,
            "demand_mw": world.oracle.demand_mw,
            "served_mw": world.oracle.served_mw,
        }
        for name, now, shown, limit, components in (
            ("loading", loading, self._loading, 101, np.arange(len(loading))),
            ("served", served, self._served, 100, world.grid.buses.component),
        ):
            least = LEAST_CHANGE if self._changes[0] < MOST_CHANGES else 100
            changed = (abs(now - shown) >= least) | ((now >= limit) != (shown >= limit))
            if name == "served":
                changed &= ~world.grid.buses.auxiliary
            shown[changed] = now[changed]
            self._changes[0] += int(changed.sum())
            frame[name] = [components[changed].tolist(), now[changed].tolist()]  # type: ignore[assignment]
        self.frames.append(frame)


def tell(model: Model, seed: int, row: int) -> dict[str, Any]:
    """Simulate one row of a study again. The story holds only what JSON can."""
    world = replace(model, measures=(*model.measures, Frames())).world()
    tables = simulate(world, seed, range(row, row + 1), "all")
    recorder = world.measures[-1]
    assert isinstance(recorder, Frames)
    events = to_frame(tables["events"]).drop(columns="replication")
    metrics = tables["replications"].to_pylist()[0]
    del metrics["replication"]
    curves: dict[str, list[list[float]]] = {}
    for curve, time_h, value in world.curves.points:
        curves.setdefault(world.curves.names[curve], []).append([time_h, value])
    return {
        "replication": row // model.cases,
        "end_h": world.clock.now_h,
        "metrics": metrics,
        "events": events.astype(object).where(events.notna(), None).to_dict("list"),
        "frames": recorder.frames,
        "curves": curves,
    }


def network(grid: Grid) -> dict[str, Any]:
    """Nodes, links and units go by their position in `ids`. A coordinate is None where unknown."""
    layers = []
    for layer in all_layers(grid).values():
        x_km, y_km = (
            [None if math.isnan(v) else round(v, 4) for v in axis]
            for axis in to_km(grid, layer.x, layer.y).T.tolist()
        )
        ends = {"from": layer.link_from.tolist(), "to": layer.link_to.tolist()}
        layers.append(
            {
                "name": layer.name,
                "nodes": layer.nodes.tolist(),
                "x": x_km,
                "y": y_km,
                "links": layer.links.tolist(),
                **ends,
            }
        )
    buses, units = grid.buses, grid.generators
    return {
        "ids": list(grid.components.ids),
        "kinds": list(grid.components.kinds),
        "absent": np.flatnonzero(~grid.components.in_service).tolist(),
        "layers": layers,
        "units": [units.component.tolist(), buses.component[units.bus].tolist()],
        "demand_mw": buses.demand_mw[~buses.auxiliary].tolist(),
    }


def pack(about: dict[str, Any], models: Sequence[Model], samples: Sequence[Sample]) -> bytes:
    """The worst replication and a typical one; of a comparison, those of its leading variant."""
    names = [variant["name"] for variant in about.get("variants", ())]
    variant = names.index(about["verdict"]["contenders"][0]) if names else 0
    model, stories = models[variant], []
    for row, label in _picks(samples[variant], about["metric"]).items():
        story = tell(model, about["seed"], row) | {"label": label}
        story["variant"] = names[variant] if names else None
        story["component"] = (
            about["design"]["components"][row % model.cases] if "ranking" in about else None
        )
        stories.append(story)
    content = {"network": network(model.grid), "stories": stories}
    return gzip.compress(json.dumps(content, allow_nan=False).encode(), 4, mtime=0)


def _picks(sample: Sample, name: str) -> dict[int, str]:
    """Typical is the median of those in which something was lost, if any was."""
    rows = np.flatnonzero(sample.succeeded)
    weights = sample.values(WEIGHT) if sample.has(WEIGHT) else np.ones(len(rows))
    if name == "blackout" and not sample.has("failures"):
        harm = np.nan_to_num(2 * sample.horizon_h - sample.values("time_to_blackout_h"))
    else:
        metric = find_metric(sample.metrics, name)
        harm = sample.column(metric)[rows]
        harm = harm.max() - harm if metric.more_is_better else harm
    if not harm.any() and sample.has("failures"):
        harm = sample.values("failures")
    hit = np.flatnonzero(harm > 0)
    if not len(hit):
        return {int(rows[0]): "typical"}
    hit = hit[np.argsort(harm[hit], kind="stable")]
    middle = np.searchsorted(np.cumsum(weights[hit]), weights[hit].sum() / 2)
    picks = {int(rows[hit[-1]]): "worst"}
    picks.setdefault(int(rows[hit[middle]]), "typical")
    return picks
