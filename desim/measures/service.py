"""How much load was lost: where, how often, for how long and why."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from desim.arrays import Floats, Indices
from desim.compiled import bind, kernel
from desim.components.hooks import Measure, Metric
from desim.components.world import World
from desim.measures.demand import DemandCurve
from desim.network.layer import POWER
from desim.oracle.state import LOSS_CAUSES


@dataclass
class _Totals:
    since_h: float = 0.0
    fraction: float = 0.0
    energy_mwh: float = 0.0
    duration_h: float = 0.0
    interruptions: int = 0
    peak_fraction: float = 0.0
    peak_mw: float = 0.0


class Service(Measure):
    """Between two observations the demand may change, but the unserved share of it does not."""

    table = "buses"

    def __init__(self, demand: DemandCurve, causes: Sequence[int], horizon_h: float) -> None:
        self._demand, self._causes = demand, list(causes)
        self.metrics = (
            Metric("energy_not_served_mwh", "MWh"),
            Metric("loss_of_load_h", "h", highest=horizon_h),
            Metric("interruptions", "count"),
            Metric("peak_unserved_mw", "MW"),
            Metric("peak_unserved_fraction", "fraction", highest=1.0),
            Metric("final_unserved_fraction", "fraction", highest=1.0),
            Metric("failures", "count"),
            *(Metric(f"energy_lost_to_{LOSS_CAUSES[c]}_mwh", "MWh", detail=True) for c in causes),
        )

    def attach(self, world: World) -> None:
        super().attach(world)
        oracle, size = world.oracle, len(LOSS_CAUSES) + len(world.grid.buses)
        self._totals = world.state.record(_Totals())
        self._set_served = world.curves.add(POWER)
        # By cause and then by bus: the present loss as a share of all demand, and the sum so far.
        shares, energy_mwh = np.zeros(size), world.state.array(np.zeros(size))
        self._by_cause_mwh, self._by_bus_mwh = np.split(energy_mwh, [len(LOSS_CAUSES)])
        ids = world.grid.components.ids
        self._bus_ids = np.array([ids[c] for c in world.grid.buses.component], dtype=object)
        layout, flows = oracle.layout, oracle.flows
        self._apportion = bind(
            _apportion,
            layout.bus_demand_mw,
            layout.bus_zone,
            oracle.conditions.load_factor,
            flows.served_share,
            flows.lost_mw,
            shares,
            later=(1.0,),
        )
        self._add = bind(_add, shares, energy_mwh, later=(0.0,))

    def observe(self) -> None:
        totals = self._totals
        self._accumulate()
        demand_mw, unserved_mw = self.world.oracle.flows.totals_mw.tolist()
        if unserved_mw > 0:
            totals.interruptions += totals.fraction == 0
            totals.fraction = unserved_mw / demand_mw
            if totals.fraction > totals.peak_fraction:
                totals.peak_fraction = totals.fraction
            if unserved_mw > totals.peak_mw:
                totals.peak_mw = unserved_mw
            self._apportion(demand_mw)
        else:
            totals.fraction = 0.0
        self._set_served(1 - totals.fraction)

    def _accumulate(self) -> None:
        totals, now_h = self._totals, self.world.clock.now_h
        if totals.fraction:
            demand_mwh = self._demand.energy_mwh(totals.since_h, now_h)
            totals.energy_mwh += totals.fraction * demand_mwh
            totals.duration_h += now_h - totals.since_h
            if self._demand.varies:
                peak_mw = totals.fraction * self._demand.peak_mw(totals.since_h, now_h)
                totals.peak_mw = max(totals.peak_mw, peak_mw)
            self._add(demand_mwh)
        totals.since_h = now_h

    def finish(self) -> tuple[float, ...]:
        self._accumulate()
        totals, by_cause_mwh = self._totals, self._by_cause_mwh.tolist()
        return (
            totals.energy_mwh,
            totals.duration_h,
            totals.interruptions,
            totals.peak_mw,
            totals.peak_fraction,
            totals.fraction,
            self.world.failures[0],
            *[by_cause_mwh[cause] for cause in self._causes],
        )

    def rows(self) -> dict[str, np.ndarray]:
        if not self._totals.energy_mwh:
            return {}
        hit = self._by_bus_mwh.nonzero()[0]
        return {"bus": self._bus_ids[hit], "energy_not_served_mwh": self._by_bus_mwh[hit]}


@kernel
def _apportion(
    bus_demand_mw: Floats,
    bus_zone: Indices,
    load_factor: Floats,
    served_share: Floats,
    lost_mw: Floats,
    shares: Floats,
    total_mw: float,
) -> None:
    causes, per_mw = len(lost_mw), 1 / total_mw
    for cause in range(causes):
        shares[cause] = lost_mw[cause] * per_mw
    for bus in range(len(served_share)):
        demand_mw = bus_demand_mw[bus] * load_factor[bus_zone[bus]]
        shares[causes + bus] = demand_mw * (1 - served_share[bus]) * per_mw


@kernel
def _add(shares: Floats, energy_mwh: Floats, demand_mwh: float) -> None:
    for item in range(len(shares)):
        energy_mwh[item] += shares[item] * demand_mwh
