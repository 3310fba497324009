"""Global efficiency, by breadth-first searches from 64 nodes at a time."""

import numpy as np

from desim.arrays import Indices, Keys
from desim.compiled import bind, kernel
from desim.oracle.graphs.bits import NO_BITS, bit, bit_count
from desim.oracle.graphs.live_graph import Adjacency, GraphMeasure, LiveGraph, Pieces


class GlobalEfficiency(GraphMeasure[float]):
    """The mean of 1 / (links on the shortest path) over all pairs of nodes, live or not."""

    def __init__(self, graph: LiveGraph) -> None:
        words = [np.zeros(graph.node_count, dtype=np.uint64) for _ in range(3)]
        # One spare place, as a node is written down before it is known to be new.
        lists = [np.zeros(graph.node_count + 1, dtype=np.uint32) for _ in range(2)]
        super().__init__(graph, bind(_efficiency, graph.adjacency, graph.pieces, *words, *lists))


@kernel
def _efficiency(
    adjacency: Adjacency,
    pieces: Pieces,
    seen: Keys,
    wave: Keys,
    arriving: Keys,
    front: Indices,
    touched: Indices,
) -> float:
    """Each search has one bit in a node's words: it has been there, is there, or is coming."""
    start, neighbour = adjacency
    nodes, live = len(seen), pieces.start[pieces.number[0]]
    total = 0.0
    for first in range(0, live, 64):
        for node in range(nodes):
            seen[node] = NO_BITS
        front_size = min(64, live - first)
        for at in range(front_size):
            front[at] = pieces.members[first + at]
            seen[front[at]] = wave[at] = bit(at)
        distance = 0
        while front_size:
            distance += 1
            touched_size = 0
            for at in range(front_size):
                here, searches = front[at], wave[at]
                for arc in range(start[here], start[here + 1]):
                    other = neighbour[arc]
                    touched[touched_size] = other
                    touched_size += arriving[other] == NO_BITS
                    arriving[other] |= searches
            front_size = pairs = 0
            for at in range(touched_size):
                here = touched[at]
                new = arriving[here] & ~seen[here]
                arriving[here] = NO_BITS
                seen[here] |= new
                front[front_size], wave[front_size] = here, new
                front_size += new != NO_BITS
                pairs += bit_count(new)
            total += pairs / distance
    return total / (nodes * (nodes - 1)) if nodes > 1 else 0.0
