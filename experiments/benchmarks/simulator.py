"""Whole studies: timers, solves, repairs, measures, the event log and the tables."""

from collections.abc import Iterator
from typing import Any

from benchmarks.dc_flow import solve_times_s
from benchmarks.timing import Row, best_s

SECONDS_A_STUDY = 3.0


def measure() -> Iterator[Row]:
    import pandapower
    import pandapower.networks
    from pypower_peer import case_path

    import desim

    net = pandapower.networks.case118()
    call_s, call = best_s(lambda: pandapower.rundcpp(net), calls=5, rounds=9), "pandapower.rundcpp"
    each_s, failures = replication_cost(desim.load("ieee118-cascade"))
    yield Row("A failure with its repair, IEEE 118", each_s / failures, call_s, call, 200)
    for name in ("case2869pegase", "case9241pegase"):
        scenario = desim.load("ieee118-cascade", {"grid.source": case_path(name), **LARGE})
        each_s, failures = replication_cost(scenario)
        buses, _, peer_s, _ = solve_times_s(name)
        what = f"The same, {buses:,} buses"
        yield Row(what, each_s / failures, peer_s, "lightsim2grid's DC solve", 3)
    for name in desim.list_scenarios():
        each_s, _ = replication_cost(desim.load(name))
        target = 1 / 5 if name == "rts79-generation" else None
        yield Row(f"A replication of `{name}`", each_s, call_s, call, target)


# These cases are overloaded as they come, so they start from the cheapest dispatch that is not.
LARGE = {"grid.dispatch": "optimal", "initial.1.random": 10}


def replication_cost(scenario: Any) -> tuple[float, float]:
    """The time and the failures of one more replication, so without reading the grid."""
    import desim

    def run(count: int) -> Any:
        return desim.run(scenario, replications=count, seed=1, workers=1)

    fixed_s, count = best_s(lambda: run(2), rounds=3), 16
    while (whole_s := best_s(lambda n=count: run(n), rounds=1)) - fixed_s < SECONDS_A_STUDY / 3:
        count *= 4
    whole_s = min(whole_s, best_s(lambda: run(count), rounds=2))
    return (whole_s - fixed_s) / (count - 2), run(count).summary.loc["failures", "mean"]
