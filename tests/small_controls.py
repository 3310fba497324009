"""Communication networks small enough to work out on paper, and a look at a run from inside."""

import math
from types import SimpleNamespace

import networkx as nx

import desim
from desim.scenario.model import assemble


def centre(kind, controls="", **columns):
    """It never lacks power, unless it is given supply buses."""
    backup = {} if "supplied_by" in columns else {"battery_h": math.inf}
    return {"kind": kind, "controls": str(controls), **backup, **columns}


def network(centres, links=()):
    """A link is "a-b", or ("a-b", weight). Its id is communication_link:a-b."""
    graph = nx.Graph()
    graph.add_nodes_from(centres.items())
    for link in links:
        name, weight = (link, 1) if isinstance(link, str) else link
        graph.add_edge(*name.split("-"), id=name, weight=weight)
    return graph


def failing(times_h):
    return [{"at_h": at_h, "fail": [name]} for name, at_h in times_h.items()]


def repaired(times_h):
    """The tables for repairs that take exactly these times, and else longer than any test."""
    return {
        "outages": {"defaults": {name: {"mttr_h": time_h} for name, time_h in times_h.items()}},
        "repair": {"distribution": "fixed", "mttr_h": 1e6},
    }


class _Watch(desim.Measure):
    def attach(self, world):
        super().attach(world)
        self.states = {}

    def observe(self):
        oracle = self.world.oracle
        self.states[round(self.world.clock.now_h, 9)] = SimpleNamespace(
            unit_mw=oracle.flows.unit_mw.round(4).tolist(),
            highest_loading=round(float(oracle.flows.loading.max()), 4),
            unserved_mw=round(oracle.demand_mw - oracle.served_mw, 4),
            conditions=oracle.snapshot(),
        )


def watched(scenario, replication=0):
    """The world after a run, its (time, component, kind) of events, and the states by time."""
    world = assemble(desim.load(scenario, {"measures": [_Watch()]})).world()
    world.run(0, replication)
    ids = [*world.grid.components.ids, "system"]
    events = [(round(e.time_h, 9), ids[e.component], e.kind) for e in world.log.events]
    return SimpleNamespace(world=world, events=events, at=world.measures[-1].states)
