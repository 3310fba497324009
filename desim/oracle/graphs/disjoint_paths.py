"""Paths from one node that share no other node, found by augmenting a flow of one unit each.

Every node is thought of as an entrance and an exit, with room for one path between the two.
"""

from typing import NamedTuple

import numpy as np

from desim.arrays import Flags, Ints
from desim.compiled import kernel
from desim.oracle.graphs.live_graph import Adjacency

NO_NODE = -1
SEARCH, EXITS = range(2)


class Paths(NamedTuple):
    """Work arrays. Marks hold the number of the search that set them, so none is ever cleared."""

    counters: Ints
    """At SEARCH the latest search, and at EXITS how many exits it reached."""
    used: Ints
    """By node, the search that put it on a path."""
    previous: Ints
    """By node that is on a path, the node before it."""
    entered: Ints
    """By node, the latest search that reached its entrance."""
    entered_from: Ints
    """By node, the place in `exits` from which that happened."""
    exits: Ints
    """The nodes whose exit the search has reached, in order."""
    exit_by: Ints
    """For each of those, the entrance that led there."""


def empty_paths(node_count: int) -> Paths:
    return Paths(np.zeros(2, np.int64), *(np.zeros(node_count, np.int64) for _ in range(6)))


@kernel
def count_paths(
    adjacency: Adjacency, source: int, target: int, is_end: Flags, wanted: int, paths: Paths
) -> int:
    """How many there are, up to `wanted`: to `target`, or with NO_NODE to different ends.

    If there are fewer, as many nodes (one of which may be the link from source to target) cut
    the nodes in `exits` off from all whose entrance the latest search did not reach.
    """
    start, neighbour = adjacency
    counters, used, previous, entered, entered_from, exits, exit_by = paths
    first_search = counters[SEARCH] + 1
    found = 0
    for arc in range(start[source], start[source + 1]):
        other = np.int64(neighbour[arc])
        if other == target:
            found += 1
        elif target == NO_NODE and is_end[other]:
            used[other], previous[other] = first_search, source
            found += 1
    search = first_search
    while found < wanted:
        search += 1
        entered[source], exits[0] = search, source
        done, reached, end = 0, 1, NO_NODE
        while done < reached and end == NO_NODE:
            node = exits[done]
            last_arc = np.int64(start[node + 1])
            # A path may be pushed back through a node: from its exit to its own entrance.
            for at in range(np.int64(start[node]), last_arc + (used[node] >= first_search)):
                other = np.int64(neighbour[at]) if at < last_arc else node
                if entered[other] == search or (other == target and node == source):
                    continue
                entered[other], entered_from[other] = search, done
                if used[other] >= first_search:
                    onward = previous[other]
                elif other == target or (target == NO_NODE and is_end[other]):
                    end = int(other)
                    break
                else:
                    onward = other
                if onward != source:
                    exits[reached], exit_by[reached] = onward, other
                    reached += 1
            done += 1
        if end == NO_NODE:
            counters[EXITS] = reached
            break
        found += 1
        while True:
            place = entered_from[end]
            previous[end] = exits[place]
            used[end] = 0 if end == target or exits[place] == end else search
            if place == 0:
                break
            end = exit_by[place]
    counters[SEARCH] = search
    return min(found, wanted)
