"""How much load was lost, for how long and why."""

from collections.abc import Sequence
from dataclasses import dataclass

from desim.components.hooks import Measure, Metric
from desim.components.world import World
from desim.measures.demand import DemandCurve
from desim.oracle.state import LOSS_CAUSES


@dataclass
class _Totals:
    since_h: float = 0.0
    fraction: float = 0.0
    fraction_by_cause: tuple[float, ...] = ()
    energy_mwh: float = 0.0
    duration_h: float = 0.0
    peak_fraction: float = 0.0
    peak_mw: float = 0.0


class Service(Measure):
    """Between two observations the demand may change, but the unserved share of it does not."""

    def __init__(self, demand: DemandCurve, causes: Sequence[int]) -> None:
        self._demand, self._causes = demand, tuple(causes)
        self.metrics = (
            Metric("energy_not_served_mwh", "MWh"),
            Metric("loss_of_load_h", "h"),
            Metric("peak_unserved_mw", "MW"),
            Metric("peak_unserved_fraction", "fraction", highest=1.0),
            Metric("final_unserved_fraction", "fraction", highest=1.0),
            Metric("failures", "count"),
            *(Metric(f"energy_lost_to_{LOSS_CAUSES[cause]}_mwh", "MWh") for cause in causes),
        )

    def attach(self, world: World) -> None:
        super().attach(world)
        self._totals = world.state.record(_Totals())
        self._energy_by_cause_mwh = world.state.list([0.0] * len(LOSS_CAUSES))

    def observe(self) -> None:
        totals, flows = self._totals, self.world.oracle.flows
        self._accumulate()
        demand_mw, unserved_mw = flows.totals_mw.tolist()
        if unserved_mw > 0:
            totals.fraction = unserved_mw / demand_mw
            totals.fraction_by_cause = tuple([mw / demand_mw for mw in flows.lost_mw.tolist()])
            totals.peak_fraction = max(totals.peak_fraction, totals.fraction)
            totals.peak_mw = max(totals.peak_mw, unserved_mw)
        else:
            totals.fraction = 0.0

    def _accumulate(self) -> None:
        totals, now_h = self._totals, self.world.clock.now_h
        if totals.fraction:
            demand_mwh = self._demand.energy_mwh(totals.since_h, now_h)
            totals.energy_mwh += totals.fraction * demand_mwh
            totals.duration_h += now_h - totals.since_h
            peak_mw = totals.fraction * self._demand.peak_mw(totals.since_h, now_h)
            totals.peak_mw = max(totals.peak_mw, peak_mw)
            for cause in self._causes:
                self._energy_by_cause_mwh[cause] += totals.fraction_by_cause[cause] * demand_mwh
        totals.since_h = now_h

    def finish(self) -> tuple[float, ...]:
        self._accumulate()
        totals = self._totals
        return (
            totals.energy_mwh,
            totals.duration_h,
            totals.peak_mw,
            totals.peak_fraction,
            totals.fraction,
            self.world.progress.failures,
            *[self._energy_by_cause_mwh[cause] for cause in self._causes],
        )
