"""TexternalD: failures that come from outside, whatever the flows."""

from functools import partial
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from desim.arrays import Floats
from desim.components.hooks import Mechanism
from desim.components.world import World
from desim.engine.event_log import Cause
from desim.engine.timers import Delay
from desim.errors import some_of
from desim.mechanisms.assembly import Assembly, MechanismSettings
from desim.mechanisms.settings import (
    DelaySettings,
    FileName,
    NotNegative,
    Positive,
    PositiveOrInf,
    Settings,
)
from desim.network.components import KIND_GROUPS
from desim.network.outage_data import HOURS_PER_YEAR
from desim.network.outage_table import read_outage_table

UNSPECIFIED = "external"


class FailureRate(Settings):
    mttf_h: PositiveOrInf | None = None
    """Mean time to failure; inf for never."""
    failures_per_year: NotNegative | None = None
    """The same as a rate, per 8,760 h in service."""
    failures_per_km_year: NotNegative | None = None
    """The same as a rate per length, for lines whose length the grid gives."""

    @model_validator(mode="after")
    def _said_once(self) -> Self:
        if [self.mttf_h, self.failures_per_year, self.failures_per_km_year].count(None) < 2:
            raise ValueError("give only one of mttf_h, failures_per_year and failures_per_km_year")
        return self

    def apply(self, assembly: Assembly, key: str, rows: np.ndarray, rates_per_h: Floats) -> None:
        """Write the rate of these components, if one is given."""
        if self.mttf_h is not None:
            rates_per_h[rows] = 1 / self.mttf_h
        elif self.failures_per_year is not None:
            rates_per_h[rows] = self.failures_per_year / HOURS_PER_YEAR
        elif self.failures_per_km_year is not None:
            length_km = assembly.grid.components.length_km[rows]
            if np.isnan(length_km).any():
                names = some_of(assembly.ids(rows[np.isnan(length_km)]))
                assembly.refuse(
                    f"{key}.failures_per_km_year",
                    f"the grid gives no length for {names}; use failures_per_year",
                )
            rates_per_h[rows] = self.failures_per_km_year * length_km / HOURS_PER_YEAR


class OutageDefaults(FailureRate):
    mttr_h: Positive | None = None
    """Mean time to repair, whatever caused the failure."""
    causes: dict[str, FailureRate] = Field(default_factory=dict)
    """Further rates, each under the name of its cause, such as `tree_fall`. They add up."""


class OutageSettings(DelaySettings, MechanismSettings):
    """Failure rates and repair times: the grid's own, then `defaults`, then `table` over both."""

    table: FileName | None = None
    """A table with a row for each component, or for each component and cause."""
    defaults: dict[str, OutageDefaults] = Field(default_factory=dict)
    """Figures for a kind, such as `line`, or for an id. The more specific name wins."""
    rate_factor: NotNegative = 1.0
    """Multiplies every failure rate."""

    def build(self, assembly: Assembly, key: str) -> "Outages":
        components = assembly.grid.components
        rates = {UNSPECIFIED: np.nan_to_num(1 / components.mttf_h)}
        for name in sorted(self.defaults, key=lambda name: (":" in name, name not in KIND_GROUPS)):
            place, defaults = f"{key}.defaults.{name}", self.defaults[name]
            rows = assembly.select(place, [name])
            if not len(rows) and not assembly.problems.found:
                assembly.notes.append(f"{place} has no effect: the grid has no {name} in service")
            defaults.apply(assembly, place, rows, rates[UNSPECIFIED])
            for cause, rate in defaults.causes.items():
                rates_per_h = rates.setdefault(cause, np.zeros(len(components)))
                rate.apply(assembly, f"{place}.causes.{cause}", rows, rates_per_h)
            if defaults.mttr_h is not None:
                assembly.mttr_h[rows] = defaults.mttr_h
        mttr_by_cause_h = self._read_table(assembly, key, rates)

        means_h = {}
        for cause, rates_per_h in rates.items():
            rates_per_h = rates_per_h * self.rate_factor * components.in_service
            if (rates_per_h > 0).any():
                with np.errstate(divide="ignore"):
                    means_h[cause] = 1 / rates_per_h
                assembly.can_be_disrupted |= rates_per_h > 0
        if means_h:
            total_per_h = np.sum([1 / mean_h for mean_h in means_h.values()], axis=0)
            assembly.notes.append(
                f"{np.count_nonzero(total_per_h)} of {components.in_service.sum()} components fail "
                f"at random, {total_per_h.sum() * HOURS_PER_YEAR:.4g} times a year in all"
            )
        return Outages(means_h, mttr_by_cause_h, self.delay)

    def _read_table(
        self, assembly: Assembly, key: str, rates: dict[str, Floats]
    ) -> dict[tuple[str, int], float]:
        """Returns the repair times that hold for one cause alone."""
        mttr_by_cause_h: dict[tuple[str, int], float] = {}
        if self.table is None:
            return mttr_by_cause_h
        with assembly.problems.collect(assembly.place(f"{key}.table")):
            table = read_outage_table(Path(self.table), assembly.grid)
            assembly.notes += table.notes
            for row in table.rows:
                if row.rate_per_h is not None:
                    rates_per_h = rates.setdefault(
                        row.cause or UNSPECIFIED, np.zeros_like(assembly.mttr_h)
                    )
                    rates_per_h[row.component] = row.rate_per_h
                if row.mttr_h is not None and row.cause:
                    mttr_by_cause_h[row.cause, row.component] = row.mttr_h
                elif row.mttr_h is not None:
                    assembly.mttr_h[row.component] = row.mttr_h
        return mttr_by_cause_h


class Outages(Mechanism):
    """Exponential failures strike in calendar time, and pass a component that is already down.

    So two variants of a study meet the same failures. With another distribution, the time to
    failure starts afresh at each repair.
    """

    def __init__(
        self,
        means_h: dict[str, Floats],
        mttr_by_cause_h: dict[tuple[str, int], float],
        delay: Delay,
    ) -> None:
        self.means_h, self.mttr_by_cause_h, self._delay = means_h, mttr_by_cause_h, delay
        self.memoryless_and_independent = delay.distribution == "exponential"

    def attach(self, world: World) -> None:
        super().attach(world)
        self._timers = [
            (
                world.activities.add(
                    f"TexternalD/{cause}",
                    world.grid.components.ids,
                    partial(world.disrupt, cause=Cause("TexternalD", cause)),
                    self._delay,
                ),
                means_h,
            )
            for cause, means_h in self.means_h.items()
        ]

    def start(self) -> None:
        for activity, means_h in self._timers:
            activity.start_all(means_h)

    def disrupted(self, component: int) -> None:
        if not self.memoryless_and_independent:
            for activity, _ in self._timers:
                activity.stop(component)

    def restored(self, component: int) -> None:
        for activity, means_h in self._timers:
            if self.memoryless_and_independent:
                activity.resume(component, means_h.item(component))
            elif not activity.is_running(component):
                activity.start(component, means_h.item(component))
