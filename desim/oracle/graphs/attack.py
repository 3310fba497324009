"""How a graph holds together under an attack on its best connected nodes."""

import numpy as np

from desim.arrays import Ints
from desim.compiled import bind, kernel
from desim.oracle.graphs.live_graph import Adjacency, GraphMeasure, LiveGraph, Pieces


class AttackRobustness(GraphMeasure[float]):
    """Schneider's R_n: the mean share of the largest component as the nodes go, one by one.

    The next to go is the one with most neighbours left; of equals, the first.
    """

    def __init__(self, graph: LiveGraph) -> None:
        super().__init__(graph, bind(_attack_robustness, graph.adjacency, graph.pieces))


@kernel
def _attack_robustness(adjacency: Adjacency, pieces: Pieces) -> float:
    start, neighbour = adjacency
    size, live = len(pieces.of_node), pieces.start[pieces.number[0]]
    degree, order = np.full(size, -1), np.zeros(live, dtype=np.int64)
    for node in pieces.members[:live]:
        degree[node] = start[node + 1] - start[node]
    for turn in range(live):
        target = 0
        for node in range(size):
            if degree[node] > degree[target]:
                target = node
        order[turn], degree[target] = target, -1
        for other in neighbour[start[target] : start[target + 1]]:
            degree[other] -= degree[other] > 0

    # Put them back in reverse, joining components by union-find.
    root, members = np.full(size, -1), np.ones(size, dtype=np.int64)
    largest = total = 0
    for turn in range(live - 1, 0, -1):
        node = order[turn]
        root[node] = node
        for other in neighbour[start[node] : start[node + 1]]:
            top = _find(root, other) if root[other] >= 0 else node
            if top != node:
                root[top] = node
                members[node] += members[top]
        largest = max(largest, members[node])
        total += largest
    return total / size**2


@kernel
def _find(root: Ints, start: int) -> int:
    node = int(root[start])
    while root[node] != node:
        root[node] = root[root[node]]
        node = root[node]
    return node
