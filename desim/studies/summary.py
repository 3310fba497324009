"""From the rows of a study to its estimates, and to what a reader must know about them."""

import math
from typing import Any

import numpy as np

from desim.arrays import Flags, Floats
from desim.components.hooks import Metric
from desim.errors import SimulationError
from desim.oracle.base import FAILURES, INCIDENTS
from desim.scenario.model import Model
from desim.studies import estimates
from desim.studies.estimates import Estimate
from desim.studies.store import Store

FEW = 30


def as_json(estimate: Estimate) -> dict[str, Any]:
    return {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in estimate._asdict().items()
    }


class Sample:
    """The replications of one variant. Columns are read one at a time."""

    def __init__(self, store: Store, variant: int, model: Model) -> None:
        self.store, self.variant, self.model = store, variant, model
        self.succeeded: Flags = ~np.isnan(store.column("blackout", variant))
        if not self.succeeded.any():
            raise SimulationError(f"every replication failed; the first with {self.first_error()}")

    def column(self, metric: Metric) -> Floats:
        """By replication, with a censored time at the horizon."""
        values = self.store.column(metric.name, self.variant)
        if metric.censored:
            values[np.isnan(values)] = self.model.horizon_h
        return values

    def values(self, name: str) -> Floats:
        """Of the replications that succeeded, as they were recorded."""
        values = self.store.column(name, self.variant)
        return values if self.succeeded.all() else values[self.succeeded]

    def estimate(self, metric: Metric) -> Estimate:
        if metric.censored:
            return estimates.restricted_mean(self.values(metric.name), self.model.horizon_h)
        return estimates.estimate(self.values(metric.name), metric)

    def first_error(self) -> str:
        for part in self.store.parts("replications", self.variant, ["replication", "error"]):
            for row in part.drop_null().slice(0, 1).to_pylist():
                return f"{row['error']} (replication {row['replication']})"
        return ""

    def summarise(self) -> dict[str, Any]:
        metrics = {}
        for metric in self.model.metrics:
            metrics[metric.name] = as_json(self.estimate(metric))
            if metric.censored:
                censored = float(np.isnan(self.values(metric.name)).mean())
                metrics[metric.name]["censored_fraction"] = censored
        counts = {name: int(self.store.column(name, self.variant).sum()) for name in INCIDENTS}
        return {
            "metrics": metrics,
            "failed_replications": int((~self.succeeded).sum()),
            **counts,
            "warnings": self._warnings(counts[FAILURES]),
        }

    def _warnings(self, solver_failures: int) -> list[str]:
        warnings = []
        good, failed = int(self.succeeded.sum()), int((~self.succeeded).sum())
        if failed:
            warnings.append(
                f"{failed:,} of {good + failed:,} replications failed and are left out of the "
                f"estimates, which may bias them; the first with {self.first_error()}"
            )
        if solver_failures:
            warnings.append(
                f"a solver failed {solver_failures:,} times; the column {FAILURES} says where"
            )
        names = {metric.name for metric in self.model.metrics}
        name, what = ("blackout", "had a blackout")
        if "peak_unserved_mw" in names:
            name, what = ("peak_unserved_mw", "lost load")
        hits = int(np.count_nonzero(self.values(name)))
        if good == 1:
            warnings.append("one replication gives no interval")
        elif hits == 0:
            bound = estimates.probability(0, good).high
            warnings.append(
                f"no replication {what}, which shows only that the chance is below {bound:.2g}"
            )
        elif hits < min(FEW, good):
            warnings.append(
                f"only {hits} of {good:,} replications {what}, so the intervals are rough"
            )
        return warnings
