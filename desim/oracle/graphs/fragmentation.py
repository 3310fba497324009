"""The measures that follow from the pieces of a graph alone."""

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
