"""Pilot runs that find a tilt. They share no random number with the study, which stays unbiased."""

import math
import pickle
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from desim.arrays import Floats
from desim.engine.tilt import Path, Tilt, Windows
from desim.mechanisms.repair import Repair
from desim.scenario.model import Model
from desim.studies.rare import fitting
from desim.studies.rare.model import WEIGHT, PathRecorder, Slots, tilted

Pilot: TypeAlias = Callable[[Model, range], dict[str, pa.Table]]

SEARCH_RUNS, ROUND_RUNS = 100, 500
ENOUGH_HITS = 10
LEAST_ROUNDS, MOST_ROUNDS, POOLED_ROUNDS = 4, 12, 3
# The second row makes all failures about equally likely. It finds the ways to a blackout that the
# fitted row does not know.
ROW_SHARES = (0.75, 0.2)
BROAD_REPAIR_FACTOR = 0.3
MOST_EXTRA_PER_SLOT = 3.0


class Tuning(NamedTuple):
    tilt: Tilt
    pilot_runs: int
    outcome: str
    """"tuned"; "common" where plain sampling will do; or "lost" where no blackout was found."""


class _Hits(NamedTuple):
    paths: list[Path]
    weights: Floats


class Tuner:
    def __init__(self, model: Model, fraction: float, pilot: Pilot) -> None:
        self._model, self._fraction, self._pilot, self._runs = model, fraction, pilot, 0
        self._whole = Windows(model.horizon_h + model.warmup_h, 0.0, model.horizon_h)
        none = Tilt(self._whole, np.ones(1), np.ones((0, 0)), np.zeros(0))
        self._slots = Slots.of(tilted(model, none, fraction).world())
        self._natural = replace(none, factors=np.ones((0, len(self._slots.group))))

    def tune(self) -> Tuning:
        windows = self._whole._replace(width_h=self._first_width_h())
        hits, seen = self._sample(self._natural, windows, SEARCH_RUNS, of_all=True)
        if len(hits.paths) >= ENOUGH_HITS:
            return Tuning(self._natural, self._runs, "common")
        strength = 0.5
        while len(hits.paths) < ENOUGH_HITS:
            strength *= 2.5
            broad, is_saturated = self._broad(seen, windows, strength)
            tilt = Tilt(windows, np.ones(1), broad[None], np.array([sum(ROW_SHARES)]))
            hits, more = self._sample(tilt, windows, SEARCH_RUNS, of_all=True)
            seen = [*seen[-SEARCH_RUNS:], *more]
            if is_saturated and len(hits.paths) < ENOUGH_HITS:
                if windows.size == 1:
                    break
                windows, strength = self._wider(windows, 4), strength / 10
        if not hits.paths:
            return Tuning(self._natural, self._runs, "lost")
        return Tuning(self._refine(tilt, hits), self._runs, "tuned")

    def _first_width_h(self) -> float:
        """Failures add up to a blackout only if they come within about a repair time."""
        repair = next((m for m in self._model.mechanisms if isinstance(m, Repair)), None)
        if repair is None or np.isnan(repair.mttr_h).all():
            return self._whole.width_h
        return min(2 * float(np.nanmedian(repair.mttr_h)), self._whole.width_h)

    def _wider(self, windows: Windows, factor: float) -> Windows:
        return windows._replace(width_h=min(windows.width_h * factor, self._whole.width_h))

    def _sample(
        self, tilt: Tilt, windows: Windows, runs: int, of_all: bool = False
    ) -> tuple[_Hits, list[Path]]:
        span_h = 4 * windows.width_h if self._wider(windows, 4).size > 1 else math.inf
        model = tilted(self._model, tilt, self._fraction, PathRecorder(span_h, of_all))
        # The study's own replications count up from 0.
        tables = self._pilot(model, range(-self._runs - runs, -self._runs))
        self._runs += runs
        rows = tables["replications"]
        weight = dict(zip(rows["replication"].to_pylist(), rows[WEIGHT].to_pylist(), strict=True))
        kept = tables["paths"].to_pylist() if "paths" in tables else []
        paths = [pickle.loads(row["path"]) for row in kept]
        weights = np.array([weight[row["replication"]] or 0.0 for row in kept])
        return _Hits(
            [p for p, w in zip(paths, weights, strict=True) if w], weights[weights > 0]
        ), paths

    def _broad(self, paths: list[Path], windows: Windows, strength: float) -> tuple[Floats, bool]:
        """Each kind of failure gets about `strength` more in a window, spread evenly.

        Also says whether a higher strength would change nothing.
        """
        slots, size = self._slots, len(self._slots.group)
        mass, active = np.zeros((2, size))
        for path in paths:
            start_h = np.array([path.end_h - windows.width_h if windows.size > 1 else -np.inf])
            expected = fitting.tally(path, start_h, np.ones(1), size)[1]
            mass += expected
            active += expected > 0
        hastened = slots.harms & slots.can_hasten & (active > 0)
        most_active = np.zeros(slots.group.max() + 1)
        np.maximum.at(most_active, slots.group, active)
        at_a_time = (
            np.bincount(slots.group, active)[slots.group] / np.maximum(most_active, 1)[slots.group]
        )
        extra = np.minimum(strength / at_a_time[hastened], MOST_EXTRA_PER_SLOT)
        factors = np.where(slots.can_slow, BROAD_REPAIR_FACTOR, 1.0)
        factors[hastened] = 1 + extra * active[hastened] / mass[hastened]
        return factors, bool((extra == MOST_EXTRA_PER_SLOT).all())

    def _refine(self, first: Tilt, hits: _Hits) -> Tilt:
        tilt, pool, settled_rounds = first, [hits], 0
        for round_ in range(MOST_ROUNDS + 1):
            paths = [path for found in pool for path in found.paths]
            least_size = min(max(0.1 * len(paths), 20), 0.5 * len(paths))
            weights, power = fitting.tempered(np.concatenate([h.weights for h in pool]), least_size)
            widths = {self._wider(tilt.windows, factor) for factor in (0.5, 1, 2)}
            fits = (fitting.fit(paths, weights, windows, self._slots) for windows in sorted(widths))
            best = max(fits, key=lambda fit: fit.score)
            # The broad row keeps its number of failures in a window.
            narrowing = np.where(
                self._slots.is_timer, first.windows.width_h / best.windows.width_h, 1
            )
            broad = first.factors[0] + np.maximum(first.factors[0] - 1, 0) * (narrowing - 1)
            is_settled = power == 1 and best.windows == tilt.windows
            tilt = Tilt(
                best.windows,
                best.window_shares,
                np.array([best.factors, broad]),
                np.array(ROW_SHARES),
            )
            settled_rounds = settled_rounds + 1 if is_settled else 0
            if round_ == MOST_ROUNDS or (round_ >= LEAST_ROUNDS and settled_rounds >= 2):
                break
            hits = self._sample(tilt, tilt.windows, ROUND_RUNS)[0]
            # The paths of the search have weights that are too uneven to keep.
            pool = [*pool[-(POOLED_ROUNDS - 1) :], hits] if round_ or not hits.paths else [hits]
            if not any(found.paths for found in pool):
                return first
        return tilt
