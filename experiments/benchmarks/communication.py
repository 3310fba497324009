"""What control centres add to the cost of a failure on IEEE 118 with DC flow."""

import time
from collections.abc import Iterable

import numpy as np

import desim
from benchmarks.timing import Row

REPLICATIONS, ROUNDS = 300, 12
CASCADE = {
    "horizon_h": 168,
    "outages": {"defaults": {"branch": {"mttr_h": 8}}},
    "overload": {"rate_per_h": 6.0, "breakdown_loading": 2.0},
    "repair": {"crews": 3},
    "initial": [{"random": 2}],
}
CENTRES = {"alcs": ["bus:18", "bus:49", "bus:77"], "battery_h": {"lcc": 2, "alc": 8, "rcc": 8}}


def cost(scenario: desim.Scenario, replications: int) -> tuple[float, float]:
    """Processor time, and the failures in the grid. Those of centres are not counted."""
    start_s = time.process_time()
    result = desim.run(scenario, replications=replications, workers=1, events="none")
    return time.process_time() - start_s, result.replications.failures.sum()


def per_failure_s(scenarios: list[desim.Scenario]) -> list[float]:
    """The fastest of rounds in which all take turns, less the time to set up."""
    rounds = [[[cost(s, n) for s in scenarios] for n in (1, REPLICATIONS)] for _ in range(ROUNDS)]
    few, many = np.min(rounds, axis=0)
    time_s, failures = (many - few).T
    return (time_s / failures).tolist()


def measure() -> Iterable[Row]:
    grid = {
        "source": desim.read_grid("pandapower:case118"),
        "rating_factor": 1.5,
        "rating_floor_mva": 50,
    }
    modes = ("hold", "disconnect")
    layers = [{"communication": CENTRES | {"without_control": m}, "congestion": {}} for m in modes]
    scenarios = [desim.Scenario(grid=grid, **CASCADE, **layer) for layer in ({}, *layers)]
    plain_s, *layered_s = per_failure_s(scenarios)
    for mode, time_s in zip(modes, layered_s, strict=True):
        what = f"A failure on IEEE 118, DC, with 119 centres and congestion ({mode})"
        yield Row(what, time_s, plain_s, "desim without centres", 1 / 3)
