"""Betweenness between two sets of nodes, by Brandes's accumulation."""

import math
from typing import NamedTuple

import numpy as np

from desim.arrays import Flags, Floats, Indices
from desim.compiled import bind, kernel
from desim.errors import SimulationError
from desim.oracle.graphs.live_graph import Adjacency, GraphMeasure, LiveGraph, Pieces

_UNSEEN = np.uint32(2**32 - 1)


class _Search(NamedTuple):
    distance: Indices
    paths: Floats
    """By node, how many shortest paths lead to it."""
    onward: Floats
    """By node, the load that each of those paths carries beyond it."""
    own: Floats
    """By node, the load that each of them delivers there."""
    queue: Indices
    step_from: Indices
    """The links on shortest paths, in the order in which they were met."""
    step_to: Indices


class Betweenness(GraphMeasure[Floats]):
    """By node, how many shortest paths from a source to a target pass through it.

    Equally short paths share their pair, and a path does not load its ends. Without `sources` or
    `targets`, every node is one. Values are twice those of networkx, which halves them on an
    undirected graph. They are always returned in the array `load`, so copy what is to be kept.
    """

    def __init__(
        self, graph: LiveGraph, sources: Flags | None = None, targets: Flags | None = None
    ) -> None:
        nodes, links = graph.node_count, len(graph.link_live)
        self.load = np.zeros(nodes)
        self.sources = graph.node_flags(sources)
        """Whoever changes these must call `compute`."""
        # The lists have a spare place, as an entry is written before it is known to belong.
        search = _Search(
            distance=np.full(nodes, _UNSEEN),
            paths=np.zeros(nodes),
            onward=np.zeros(nodes),
            own=np.zeros(nodes),
            queue=np.zeros(nodes + 1, dtype=np.uint32),
            step_from=np.zeros(links + 1, dtype=np.uint32),
            step_to=np.zeros(links + 1, dtype=np.uint32),
        )
        self._fill = bind(
            _betweenness,
            graph.adjacency,
            graph.pieces,
            self.sources,
            graph.node_flags(targets),
            search,
            self.load,
        )
        super().__init__(graph, self._checked)

    def _checked(self) -> Floats:
        if not self._fill():
            raise SimulationError("two nodes have too many shortest paths between them to count")
        return self.load


@kernel
def _betweenness(
    adjacency: Adjacency,
    pieces: Pieces,
    sources: Flags,
    targets: Flags,
    search: _Search,
    load: Floats,
) -> bool:
    for node in range(len(load)):
        load[node] = 0.0
    countable = True
    for piece in range(pieces.number[0]):
        members = pieces.members[pieces.start[piece] : pieces.start[piece + 1]]
        source_count = target_count = 0
        for member in members:
            source_count += sources[member]
            target_count += targets[member]
        # Paths are the same both ways, so the searches start from the smaller set.
        roots, ends = (sources, targets) if source_count <= target_count else (targets, sources)
        if len(members) > 2:
            for member in members:
                if roots[member]:
                    countable &= _add_paths_from(member, adjacency, ends, search, load)
    return countable


@kernel
def _add_paths_from(
    root: int, adjacency: Adjacency, ends: Flags, search: _Search, load: Floats
) -> bool:
    start, neighbour = adjacency
    distance, paths, onward, own, queue, step_from, step_to = search
    distance[root], paths[root], queue[0] = 0, 1.0, root
    done, found, steps = np.uint64(0), np.uint64(1), np.uint64(0)
    while done < found:
        node = queue[done]
        done += np.uint64(1)
        further = distance[node] + np.uint32(1)
        # Free of branches, which a processor cannot predict on an irregular graph.
        for arc in range(start[node], start[node + 1]):
            other = neighbour[arc]
            known = distance[other]
            queue[found] = other
            found += np.uint64(known == _UNSEEN)
            distance[other] = min(known, further)
            step_from[steps], step_to[steps] = node, other
            steps += np.uint64(known >= further)

    for step in range(steps):
        paths[step_to[step]] += paths[step_from[step]]
    most_paths = 0.0
    for at in range(found):
        node = queue[at]
        own[node] = ends[node] / paths[node]
        most_paths = max(most_paths, paths[node])
    for back in range(np.int64(steps) - 1, -1, -1):
        other = step_to[back]
        onward[step_from[back]] += own[other] + onward[other]
    onward[root] = 0.0
    for at in range(found):
        node = queue[at]
        load[node] += paths[node] * onward[node]
        distance[node], paths[node], onward[node] = _UNSEEN, 0.0, 0.0
    return most_paths < math.inf
