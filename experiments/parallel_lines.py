"""A load behind equal lines in parallel, with one crew: its scenario and its exact Markov chain."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandapower
from scipy.linalg import expm

import desim

LOAD_MW = 100.0


@cache
def _grid(count: int) -> object:
    net = pandapower.create_empty_network()
    source, load = pandapower.create_buses(net, 2, vn_kv=230)
    pandapower.create_ext_grid(net, source)
    pandapower.create_load(net, load, LOAD_MW)
    for _ in range(count):
        pandapower.create_line_from_parameters(net, source, load, 1, 0, 1, 0, 1)
    return desim.read_grid(net)


@dataclass(frozen=True)
class ParallelLines:
    """The state of the chain is the number of lines that are down."""

    count: int
    mttf_h: float
    mttr_h: float
    horizon_h: float
    rating_mva: float = LOAD_MW
    overload_per_h: float = 0.0

    def scenario(self) -> desim.Scenario:
        return desim.Scenario(
            horizon_h=self.horizon_h,
            grid={"source": _grid(self.count), "ratings_mva": {"line": self.rating_mva}},
            outages={"defaults": {"line": {"mttf_h": self.mttf_h, "mttr_h": self.mttr_h}}},
            overload={"rate_per_h": self.overload_per_h} if self.overload_per_h else None,
            repair={"crews": 1},
        )

    def failure_rates_per_h(self) -> np.ndarray:
        up = np.arange(self.count, 0, -1)
        overload = np.maximum(LOAD_MW / up / self.rating_mva - 1, 0)
        return np.append(up * (1 / self.mttf_h + self.overload_per_h * overload), 0.0)

    def solve(self, crews: int = 1, until_blackout: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """By state, its probability at the horizon and the hours spent in it."""
        size = self.count + 1
        repairs = np.minimum(np.arange(1, size), crews) / self.mttr_h
        rates = np.diag(self.failure_rates_per_h()[:-1], 1) + np.diag(repairs, -1)
        rates[-1] *= not until_blackout
        rates -= np.diag(rates.sum(axis=1))
        both = expm(
            np.block([[rates, np.eye(size)], [np.zeros((size, 2 * size))]]) * self.horizon_h
        )
        return both[0, :size], both[0, size:]
