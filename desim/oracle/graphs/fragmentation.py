"""The measures that follow from the pieces of a graph alone."""

import numpy as np

from desim.arrays import Flags
from desim.compiled import bind, kernel
from desim.oracle.graphs.live_graph import Adjacency, GraphMeasure, LiveGraph, Pieces


class LargestComponent(GraphMeasure[float]):
    """The share of all nodes, live or not, that are in the largest piece."""

    def __init__(self, graph: LiveGraph) -> None:
        super().__init__(graph, bind(_largest_share, graph.pieces))


class Modularity(GraphMeasure[float]):
    """Newman's modularity of the live graph, with its pieces as the communities.

    It is 0 while all working links are in one piece, and also when there are none.
    """

    def __init__(self, graph: LiveGraph) -> None:
        super().__init__(graph, bind(_modularity, graph.adjacency, graph.pieces))


class ConnectivityLoss(GraphMeasure[float]):
    """The share of all pairs of a source and a target, live or not, that no path joins.

    A live node that is both reaches itself. A graph that is split to begin with has a loss.
    """

    def __init__(
        self, graph: LiveGraph, sources: Flags | None = None, targets: Flags | None = None
    ) -> None:
        sources, targets = graph.node_flags(sources), graph.node_flags(targets)
        pairs = int(np.count_nonzero(sources)) * int(np.count_nonzero(targets))
        if not pairs:
            raise ValueError("a connectivity loss needs a source and a target")
        super().__init__(graph, bind(_connectivity_loss, graph.pieces, sources, targets, pairs))


@kernel
def _largest_share(pieces: Pieces) -> float:
    largest = 0
    for piece in range(pieces.number[0]):
        largest = max(largest, pieces.start[piece + 1] - pieces.start[piece])
    return largest / len(pieces.of_node)


@kernel
def _modularity(adjacency: Adjacency, pieces: Pieces) -> float:
    # No link leaves a piece, so its share of the links is also its share of the degrees.
    total = squares = 0.0
    for piece in range(pieces.number[0]):
        degrees = 0.0
        for at in range(pieces.start[piece], pieces.start[piece + 1]):
            node = pieces.members[at]
            degrees += adjacency.start[node + 1] - adjacency.start[node]
        total += degrees
        squares += degrees * degrees
    return 1 - squares / (total * total) if total else 0.0


@kernel
def _connectivity_loss(pieces: Pieces, sources: Flags, targets: Flags, pairs: int) -> float:
    joined = 0
    for piece in range(pieces.number[0]):
        source_count = target_count = 0
        for at in range(pieces.start[piece], pieces.start[piece + 1]):
            source_count += sources[pieces.members[at]]
            target_count += targets[pieces.members[at]]
        joined += source_count * target_count
    return (pairs - joined) / pairs
