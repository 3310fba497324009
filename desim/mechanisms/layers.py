"""Further networks, such as a railway or water pumping. Other tables say how they fail."""

import itertools
import re
from typing import Self

import numpy as np
from pydantic import model_validator

from desim.errors import did_you_mean, refusal
from desim.mechanisms.settings import GraphSource, Settings
from desim.network.graph import Graph, number_text
from desim.network.graph_files import read_graph
from desim.network.grid import Grid
from desim.network.layer import Layer, adjacency
from desim.network.layering import add_layer, all_layers


class LayerSettings(Settings):
    """Under `[layers.NAME]`, nodes are `NAME:id` of the kind `NAME_node`; links `NAME_link:id`."""

    source: GraphSource = None
    """A folder with nodes.csv and edges.csv, a GraphML file, or in Python a networkx graph."""
    copy_of: str | None = None
    """Or the layer whose nodes and links it copies, such as "power"."""
    join_neighbours: bool = False
    """Also link every two nodes that have a neighbour in common."""

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if (self.source is None) == (self.copy_of is None):
            raise ValueError("give one of source and copy_of")
        return self

    def extend(self, grid: Grid, name: str) -> Grid:
        layers = all_layers(grid)
        prefixes = {component.partition(":")[0] for component in grid.components.ids}
        if not re.fullmatch(r"[a-z][a-z0-9_]*", name):
            raise refusal("", "name a layer in lower-case letters, digits and underscores")
        if name in layers or {name, f"{name}_link"} & (prefixes | {"bus", "branch"}):
            raise refusal("", f"the name {name!r} is taken; choose another")
        if self.copy_of is None:
            graph = read_graph(self.source)
        elif self.copy_of in layers:
            graph = _copy(grid, layers[self.copy_of])
        else:
            raise unknown_layer(self.copy_of, layers)
        return add_layer(
            grid, name, _with_neighbours_joined(graph) if self.join_neighbours else graph
        )


def unknown_layer(name: str, layers: dict[str, Layer]) -> Exception:
    hint = did_you_mean(name, layers) or f"; the layers are {', '.join(layers)}"
    return refusal("", f"there is no layer {name!r}{hint}")


def _copy(grid: Grid, layer: Layer) -> Graph:
    """What is in service, with parallel links merged."""
    in_service = grid.components.in_service
    kept = np.flatnonzero(in_service[layer.nodes])
    one, other = layer.adjacency(in_service)[kept][:, kept].nonzero()
    columns = ("lon", "lat") if grid.geographic else ("x", "y")
    return _graph(
        f"the copy of {layer.name}",
        tuple(layer.labels[node] for node in kept),
        {
            column: tuple(map(number_text, values[kept]))
            for column, values in zip(columns, (layer.x, layer.y), strict=True)
        },
        sorted(zip(one[one < other].tolist(), other[one < other].tolist(), strict=True)),
    )


def _graph(
    name: str, ids: tuple[str, ...], data: dict[str, tuple[str, ...]], pairs: list[tuple[int, int]]
) -> Graph:
    one, other = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    link_ids = tuple(f"{ids[a]}-{ids[b]}" for a, b in pairs)
    return Graph(
        name, ids, (name,) * len(ids), data, link_ids, one, other, (name,) * len(pairs), {}
    )


def _with_neighbours_joined(graph: Graph) -> Graph:
    direct = adjacency(len(graph.node_ids), graph.link_from, graph.link_to)
    neighbours = np.split(direct.indices, direct.indptr[1:-1])
    pairs = {
        pair for near in neighbours for pair in itertools.combinations(sorted(near.tolist()), 2)
    }
    pairs -= set(zip(*(ends.tolist() for ends in direct.nonzero()), strict=True))
    added = _graph(graph.name, graph.node_ids, {}, sorted(pairs))
    return Graph(
        graph.name,
        graph.node_ids,
        graph.node_places,
        graph.node_data,
        graph.link_ids + added.link_ids,
        np.concatenate([graph.link_from, added.link_from]),
        np.concatenate([graph.link_to, added.link_to]),
        graph.link_places + added.link_places,
        {key: texts + ("",) * len(pairs) for key, texts in graph.link_data.items()},
    )
