"""The exact average node connectivity, with a few searches per node instead of a flow per pair.

For each k, from the highest down, the pairs that k disjoint paths join are found in groups:

- Let every two nodes of a group be joined by k paths. A node with k disjoint paths to different
  members is then joined by k paths to all members, as fewer than k failures leave it a way to
  one member and that member a way to any other. Such paths are short, and so is their search.
- A search that fails has found a cut of fewer than k, which settles every pair across it.

Pairs that neither rule settles get a flow of their own, so the result is exact on any graph.
"""

from typing import NamedTuple

import numpy as np

from desim.arrays import Flags, Ints, Keys
from desim.compiled import bind, kernel
from desim.oracle.graphs.bits import NO_BITS, ONE, bit, bit_count
from desim.oracle.graphs.disjoint_paths import (
    EXITS,
    NO_NODE,
    SEARCH,
    Paths,
    count_paths,
    empty_paths,
)
from desim.oracle.graphs.live_graph import Adjacency, GraphMeasure, LiveGraph

# The rows of _Pairs.sets.
GROUP, SURE, CANDIDATES, NEAR, FAR, GROUPED = range(6)


class _Pairs(NamedTuple):
    """Nodes go by their rank in degree, so that those with k links or more come first."""

    node: Ints
    """By rank."""
    joined: Keys
    """By rank, the set of ranks that k paths are known to lead to."""
    possible: Keys
    """By rank, the set of ranks that no cut is known to separate from it."""
    sets: Keys
    group: Ints
    in_group: Flags
    """By node."""


class AverageConnectivity(GraphMeasure[float]):
    """The mean, over all pairs of nodes, live or not, of their number of node-disjoint paths.

    The link between two neighbours is one of their paths, as in networkx. The work arrays take
    a quarter of a byte for each ordered pair of nodes.
    """

    def __init__(self, graph: LiveGraph) -> None:
        nodes, words = graph.node_count, (graph.node_count + 63) // 64
        self._pairs = _Pairs(
            node=np.zeros(nodes, dtype=np.int64),
            joined=np.zeros((nodes, words), dtype=np.uint64),
            possible=np.zeros((nodes, words), dtype=np.uint64),
            sets=np.zeros((GROUPED + 1, words), dtype=np.uint64),
            group=np.zeros(nodes, dtype=np.int64),
            in_group=np.zeros(nodes, dtype=np.bool_),
        )
        self._settle = bind(
            _settle_pairs, graph.adjacency, self._pairs, empty_paths(nodes), later=(0, 0)
        )
        super().__init__(graph, self._average)

    def _average(self) -> float:
        nodes, pairs, pieces = self.graph.node_count, self._pairs, self.graph.pieces
        if nodes < 2:
            return 0.0
        degrees = self.graph.degrees()
        pairs.node[:] = np.argsort(-degrees, kind="stable")
        ranked = np.append(degrees[pairs.node], 0)
        pairs.joined.fill(0)
        sizes = np.diff(pieces.start[: pieces.number[0] + 1])
        # Each ordered pair in one piece has a path. The loop counts the paths beyond the first.
        total, k = int(sizes @ (sizes - 1)), int(ranked[1])
        while k > 1:
            eligible = int(np.count_nonzero(ranked >= k))
            joined_pairs, largest_cut = self._settle(k, eligible)
            # No other pair can have more paths than this.
            next_k = max(largest_cut, int(ranked[eligible]), 1)
            total += joined_pairs * (k - next_k)
            k = next_k
        return total / (nodes * (nodes - 1))


@kernel
def _settle_pairs(
    adjacency: Adjacency, pairs: _Pairs, paths: Paths, k: int, eligible: int
) -> tuple[int, int]:
    """Returns how many ordered pairs have k paths, and the most that another eligible one has."""
    joined, possible, sets = pairs.joined, pairs.possible, pairs.sets
    words = (eligible + 63) >> 6
    for rank in range(eligible):
        for word in range(words):
            possible[rank, word] = ~NO_BITS
        if eligible & 63:
            possible[rank, words - 1] = bit(eligible) - ONE
        possible[rank, rank >> 6] &= ~bit(rank)
    for word in range(words):
        sets[GROUPED, word] = NO_BITS

    joined_pairs = largest_cut = 0
    for rank in range(eligible):
        for word in range(words):
            while possible[rank, word] & ~joined[rank, word]:
                # A node's first group starts from what higher values of k left. A later one
                # starts from an unsettled pair, so that each makes progress.
                partner = NO_NODE
                if sets[GROUPED, rank >> 6] & bit(rank):
                    partner = _lowest(possible[rank, word] & ~joined[rank, word], word)
                cut = _grow_group(adjacency, pairs, paths, k, eligible, rank, partner)
                largest_cut = max(largest_cut, cut)
            joined_pairs += bit_count(joined[rank, word])
    return joined_pairs, largest_cut


@kernel
def _lowest(bits: np.uint64, word: int) -> int:
    return (word << 6) + bit_count(~bits & (bits - ONE))


@kernel
def _grow_group(
    adjacency: Adjacency,
    pairs: _Pairs,
    paths: Paths,
    k: int,
    eligible: int,
    founder: int,
    partner: int,
) -> int:
    """Admit every node that has k paths to all members so far. Returns the largest cut met."""
    node, joined, possible, sets, group, in_group = pairs
    words = (eligible + 63) >> 6
    for word in range(words):
        sets[GROUP, word] = NO_BITS
        sets[SURE, word] = sets[CANDIDATES, word] = ~NO_BITS
    size = largest_cut = 0
    rank = founder
    while rank != NO_NODE:
        sets[CANDIDATES, rank >> 6] &= ~bit(rank)
        found = k
        if not sets[SURE, rank >> 6] & bit(rank):
            # A group of fewer than k has too few ends, so each member is tried by itself.
            for member in group[: size if size < k else 1]:
                if size >= k or not joined[rank, member >> 6] & bit(member):
                    target = node[member] if size < k else NO_NODE
                    found = count_paths(adjacency, node[rank], target, in_group, k, paths)
                    if found < k:
                        break
        if found < k:
            largest_cut = max(largest_cut, found)
            _separate(pairs, paths, eligible)
            if rank == partner:
                break
        else:
            group[size], in_group[node[rank]] = rank, True
            size += 1
            sets[GROUP, rank >> 6] |= bit(rank)
            for word in range(words):
                sets[SURE, word] &= joined[rank, word]
                sets[CANDIDATES, word] &= possible[rank, word]
        rank = partner if rank == founder and partner != NO_NODE else _next_candidate(sets, words)

    for member in group[:size]:
        in_group[node[member]] = False
        sets[GROUPED, member >> 6] |= bit(member)
        for word in range(words):
            joined[member, word] |= sets[GROUP, word]
        joined[member, member >> 6] &= ~bit(member)
    return largest_cut


@kernel
def _next_candidate(sets: Keys, words: int) -> int:
    """First those that need no search."""
    for word in range(words):
        if sets[CANDIDATES, word] & sets[SURE, word]:
            return _lowest(sets[CANDIDATES, word] & sets[SURE, word], word)
    for word in range(words):
        if sets[CANDIDATES, word]:
            return _lowest(sets[CANDIDATES, word], word)
    return NO_NODE


@kernel
def _separate(pairs: _Pairs, paths: Paths, eligible: int) -> None:
    """Rule out the pairs across the cut that the latest search ended at."""
    possible, sets = pairs.possible, pairs.sets
    words = (eligible + 63) >> 6
    search = paths.counters[SEARCH]
    # The nodes of the cut keep the mark of the search; those on its near side get the opposite.
    for near in paths.exits[: paths.counters[EXITS]]:
        paths.entered[near] = -search
    for word in range(words):
        sets[NEAR, word] = sets[FAR, word] = NO_BITS
    for rank in range(eligible):
        mark = paths.entered[pairs.node[rank]]
        if mark != search:
            sets[NEAR if mark == -search else FAR, rank >> 6] |= bit(rank)
    for side in range(NEAR, FAR + 1):
        members_here = NO_BITS
        for word in range(words):
            members_here |= sets[GROUP, word] & sets[side, word]
        for word in range(words):
            across = sets[NEAR + FAR - side, word]
            if members_here:
                sets[CANDIDATES, word] &= ~across
            for own_word in range(words if across else 0):
                rest = sets[side, own_word]
                while rest:
                    possible[_lowest(rest, own_word), word] &= ~across
                    rest &= rest - ONE
