"""Graphs as grids and as layers."""

import networkx as nx
from small_grids import scenario, star

COPIES = {"rail": {"copy_of": "power"}, "phone": {"copy_of": "power"}}


def system(*dependencies, grid=None, layers=COPIES, horizon_h=20, **tables):
    """By default, bus 1 feeds buses 2 and 3."""
    tables |= {"layers": layers, "dependencies": list(dependencies)}
    return scenario(grid or star(10, 20), horizon_h, "copperplate", **tables)


def with_roles(graph, generators, junctions=()):
    """Every other node is a distributor."""
    roles = dict.fromkeys(graph, "distributor") | dict.fromkeys(junctions, "junction")
    nx.set_node_attributes(graph, roles | dict.fromkeys(generators, "generator"), "role")
    return graph


def chain(places, columns=("x", "y")):
    """Each node is linked to the next. `places` is {id: coordinates}, or a list of ids."""
    graph = nx.path_graph(list(places))
    if isinstance(places, dict):
        for node, place in places.items():
            graph.nodes[node].update(zip(columns, place, strict=True))
    return graph


def dependency(of, on, kind="physical", **keys):
    return {"of": of, "on": on, "kind": kind, **keys}


def failing(*ids, at_h=0):
    return {"fail": list(ids), "at_h": at_h}


def lost(result, layer):
    """The components of a layer that failed in any replication."""
    events = result.events
    return set(events.component[events.is_failure & (events.layer == layer)])
