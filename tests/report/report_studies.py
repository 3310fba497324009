"""Small studies of every kind, each run once and shared by the tests of the report."""

import tempfile
from functools import cache
from pathlib import Path

import networkx as nx
from small_grids import scenario, small_grid, star

import desim

HOSTILE = ("</script><script>alert(1)</script>", "$x^$", "[red]", "=1+1", "<img src=x onerror=f()>")
REPAIR = {"crews": 1, "distribution": "fixed"}
_FOLDER = tempfile.TemporaryDirectory()


def domino():
    """Three lines of 40, 45 and 60 MVA share 100 MW. Without the first, the others trip in turn.

    Repaired lines come back at 4, 8 and 12 h, which is beyond the horizon of 3 h.
    """
    grid = small_grid({2: 100}, [(1, 100, 200)], [(1, 2, 40), (1, 2, 45), (1, 2, 60)])
    overload = {"rate_per_h": 0, "breakdown_loading": 1.0}
    return scenario(grid, 3, overload=overload, initial=[{"at_h": 1, "fail": ["branch:1"]}])


def feeders(**tables):
    outages = {"defaults": {"line": {"mttf_h": 100, "mttr_h": 5}}}
    return scenario(star(10, 20, 70), 50, **{"outages": outages, "repair": REPAIR} | tables)


class Hostile(desim.Measure):
    metrics = (desim.Metric("=cmd|$x^$<b>", "@$y$"),)

    def finish(self):
        return (float(self.world.failures[0]),)


def hostile():
    graph = nx.star_graph(["plant", *HOSTILE, "esc\x1b[31m"])
    nx.set_node_attributes(graph, "distributor", "role")
    graph.nodes["plant"]["role"] = "generator"
    return scenario(
        desim.read_grid(graph),
        description=HOSTILE[0],
        layers={"rail": {"copy_of": "power"}},
        dependencies=[{"of": "rail", "on": "power", "kind": "physical"}],
        initial=[{"at_h": 1, "fail": [f"bus:{name}" for name in list(graph)[1:]]}],
        measures=[Hostile()],
    )


def _rarely():
    outages = {"defaults": {"line": {"mttf_h": 1e6, "mttr_h": 5}}}
    return scenario(star(100), 10, outages=outages)


_STUDIES = {
    "run": (desim.run, feeders, {"replications": 60}),
    "single": (desim.run, domino, {"replications": 1}),
    "quiet": (desim.run, lambda: scenario(star(10, 20)), {"replications": 20}),
    "sweep": (desim.compare, feeders, {"replications": 40, "vary": {"repair.crews": [1, 2, 3]}}),
    "blackout": (desim.blackout, feeders, {"replications": 60}),
    "no blackout": (desim.blackout, _rarely, {"replications": 20}),
    "rare": (desim.blackout, _rarely, {"replications": 200, "method": "rare"}),
    "rank": (desim.rank, feeders, {"replications": 12}),
    "hostile": (desim.run, hostile, {"replications": 2}),
    "hostile rank": (
        desim.rank,
        hostile,
        {"replications": 1, "among": "substation", "metric": Hostile.metrics[0].name},
    ),
    "hostile compare": (
        desim.compare,
        hostile,
        {"replications": 2, "vary": {"description": ["_first", *HOSTILE]}},
    ),
}
KINDS = list(_STUDIES)


@cache
def stored(kind):
    """As read back from its folder."""
    study, make_scenario, arguments = _STUDIES[kind]
    folder = Path(_FOLDER.name) / kind
    study(make_scenario(), out=folder, workers=1, **arguments)
    return desim.open_result(folder)


@cache
def report(kind):
    return desim.write_report(stored(kind).folder)
