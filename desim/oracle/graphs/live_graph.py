"""A graph whose nodes and links are switched by masks, and the pieces that it falls into."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from desim.arrays import Flags, Indices, Ints
from desim.compiled import bind, kernel
from desim.network.graph import Graph

Value = TypeVar("Value")


class Adjacency(NamedTuple):
    """The neighbours of a node are `neighbour[start[node] : start[node + 1]]`."""

    start: Indices
    neighbour: Indices


class Pieces(NamedTuple):
    """The connected components of what is live."""

    number: Ints
    """One value: how many there are."""
    of_node: Ints
    """-1 for a node that is not live."""
    start: Ints
    """The nodes of a piece are `members[start[piece] : start[piece + 1]]`, breadth first."""
    members: Indices


class LiveGraph:
    """Write into `node_live` and `link_live`, and call a measure that was built on this graph.

    A link works if it and both of its nodes are live. Parallel links count as one.
    """

    def __init__(self, node_count: int, link_from: ArrayLike, link_to: ArrayLike) -> None:
        ends = np.array([link_from, link_to], dtype=np.int64)
        # The kernels do not check their indices.
        if ends.ndim != 2 or ((ends < 0) | (ends >= node_count)).any():
            raise ValueError(f"each link must join two of the {node_count} nodes")
        self.node_count, link_count = node_count, ends.shape[1]
        self._live = np.ones(node_count + link_count, dtype=np.bool_)
        self._node_live, self._link_live = self._live[:node_count], self._live[node_count:]

        tail, head = ends.ravel(), ends[::-1].ravel()
        arcs = np.lexsort((head, tail))
        arcs = arcs[tail[arcs] != head[arcs]]
        start = np.searchsorted(tail[arcs], np.arange(node_count + 1))
        whole = Adjacency(start.astype(np.uint32), head[arcs].astype(np.uint32))
        arc_switch = (node_count + np.tile(np.arange(link_count), 2)[arcs]).astype(np.uint32)
        self.adjacency = Adjacency(whole.start.copy(), whole.neighbour.copy())
        """Of what was live at the last `refresh`, as are `pieces`."""
        self.pieces = Pieces(
            number=np.zeros(1, dtype=np.int64),
            of_node=np.zeros(node_count, dtype=np.int64),
            start=np.zeros(node_count + 1, dtype=np.int64),
            members=np.zeros(node_count, dtype=np.uint32),
        )
        self._switched = bind(_switched, self._live, ~self._live)
        self._rebuild = bind(_rebuild, whole, arc_switch, self._live, self.adjacency, self.pieces)
        self._version = 0
        self.refresh()

    @classmethod
    def of(cls, graph: Graph) -> "LiveGraph":
        return cls(len(graph.node_ids), graph.link_from, graph.link_to)

    @property
    def node_live(self) -> Flags:
        return self._node_live

    @property
    def link_live(self) -> Flags:
        return self._link_live

    def refresh(self) -> int:
        """Follow the masks. Returns a number that changes whenever they have."""
        if self._switched():
            self._rebuild()
            self._version += 1
        return self._version

    def degrees(self) -> Ints:
        """By node, its live neighbours."""
        self.refresh()
        return np.diff(self.adjacency.start).astype(np.int64)

    def node_flags(self, chosen: Flags | None) -> Flags:
        """A copy of one flag per node that is fit for a kernel. None chooses every node."""
        flags = np.ones(self.node_count, dtype=np.bool_) if chosen is None else np.array(chosen)
        if flags.dtype != np.bool_ or flags.shape != (self.node_count,):
            raise ValueError(f"nodes are chosen by {self.node_count} flags, one for each")
        return flags


class GraphMeasure(Generic[Value]):
    """Calling it gives the value for the present masks. It computes only after they changed."""

    def __init__(self, graph: LiveGraph, compute: Callable[[], Value]) -> None:
        self.graph = graph
        self.compute = compute
        """Works the value out anew, for the graph's last `refresh`."""
        self._version = -1
        self._value: Value

    def __call__(self) -> Value:
        if (version := self.graph.refresh()) != self._version:
            self._value = self.compute()
            self._version = version
        return self._value


@kernel
def _switched(live: Flags, before: Flags) -> bool:
    switched = False
    for at in range(len(live)):
        switched |= live[at] != before[at]
        before[at] = live[at]
    return switched


@kernel
def _rebuild(
    whole: Adjacency, arc_switch: Indices, live: Flags, adjacency: Adjacency, pieces: Pieces
) -> None:
    start, neighbour = adjacency
    nodes, arcs = len(pieces.of_node), 0
    for node in range(nodes):
        pieces.of_node[node] = -1
        if live[node]:
            for arc in range(whole.start[node], whole.start[node + 1]):
                other = whole.neighbour[arc]
                # Neighbours are sorted, so a parallel link follows its twin.
                is_new = arcs == start[node] or neighbour[arcs - 1] != other
                if is_new and live[arc_switch[arc]] and live[other]:
                    neighbour[arcs] = other
                    arcs += 1
        start[node + 1] = arcs

    count = done = found = 0
    for first in range(nodes):
        if not live[first] or pieces.of_node[first] >= 0:
            continue
        pieces.of_node[first], pieces.members[found] = count, first
        found += 1
        while done < found:
            member = pieces.members[done]
            done += 1
            for arc in range(start[member], start[member + 1]):
                other = neighbour[arc]
                if pieces.of_node[other] < 0:
                    pieces.of_node[other], pieces.members[found] = count, other
                    found += 1
        count += 1
        pieces.start[count] = found
    pieces.number[0] = count
