"""Where to draw the nodes of a network that has no coordinates, or not all."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from desim.arrays import Floats

MOST_PIVOTS, ROUNDS = 150, 120
MOST_TERMS = 600_000


def has_positions(known: Floats) -> bool:
    """Most rows are finite, and they are not all one point, as in a file filled with zeros."""
    placed = known[np.isfinite(known).all(axis=1)]
    return 2 * len(placed) > len(known) and len(np.unique(placed, axis=0)) > (len(known) > 1)


def completed(known: Floats, graph: sparse.csr_array) -> Floats:
    """A node without a position goes beside its neighbours, or else below the rest."""
    at, missing = known.copy(), ~np.isfinite(known).all(axis=1)
    low, extent = known[~missing].min(axis=0), np.ptp(known[~missing], axis=0).max() or 1.0
    # The golden angle keeps apart those that have the same neighbours.
    turn = 2.4 * np.arange(len(at))
    aside = 0.02 * extent * np.column_stack([np.cos(turn), np.sin(turn)])
    while True:
        at[missing] = 0.0
        placed_neighbours = graph @ (~missing).astype(float)
        ready = missing & (placed_neighbours > 0)
        if not ready.any():
            break
        at[ready] = (graph @ at)[ready] / placed_neighbours[ready, None] + aside[ready]
        missing &= ~ready
    along = np.linspace(0, extent, missing.sum())
    at[missing] = low + np.column_stack([along, np.full(len(along), -0.05 * extent)])
    return at


def laid_out(graph: sparse.csr_array) -> Floats:
    """Distances on the page follow those in the graph, and the same graph gives the same picture.

    It starts from classical scaling on a few pivot nodes, and then lowers the stress to the pivots
    and to near nodes, so the work grows with the size of the graph and not with its square.
    """
    size = graph.shape[0]
    if size < 3:
        return np.column_stack([np.arange(size), np.zeros(size)]).astype(float)
    pivots, hops = _pivots(graph, min(size, MOST_PIVOTS, max(MOST_TERMS // size, 10)))
    centred = hops**2 - (hops**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    axes, lengths, _ = np.linalg.svd(centred.T, full_matrices=False)
    start = axes[:, :2] * np.sqrt(lengths[:2])
    at = (start[:, 0] + 1j * start[:, 1]) * hops.max() / (np.ptp(start[:, 0]) or 1.0)
    # Nodes with the same distances start at one point, where no force could part them.
    at += 0.1 * np.exp(2.4j * np.arange(size))

    node, other, wanted, weight = _terms(graph, pivots, hops)
    pull = sparse.csr_array((weight, (node, np.arange(len(node)))), shape=(size, len(node)))
    total = pull.sum(axis=1)
    for _ in range(ROUNDS):
        anchor = at[other]
        apart = at[node] - anchor
        target = pull @ (anchor + apart * (wanted / np.maximum(np.abs(apart), 1e-9))) / total
        at += 0.85 * (target - at)
    return np.column_stack([at.real, at.imag])


def _pivots(graph: sparse.csr_array, count: int) -> tuple[list[int], Floats]:
    """Each is the farthest from those before it. What no path joins is just beyond the rest."""
    pivots, rows, nearest = [], [], np.full(graph.shape[0], np.inf)
    for _ in range(count):
        pivots.append(int(nearest.argmax()))
        rows.append(shortest_path(graph, unweighted=True, indices=pivots[-1], method="D"))
        nearest = np.minimum(nearest, rows[-1])
    hops = np.array(rows)
    hops[np.isinf(hops)] = 0.7 * hops[np.isfinite(hops)].max() + 2
    return pivots, hops


def _terms(graph: sparse.csr_array, pivots: list[int], hops: Floats) -> list[np.ndarray]:
    """For each pair that counts: the node, the other, their distance and its weight."""
    size = graph.shape[0]
    stands_for = np.bincount(hops.argmin(axis=0), minlength=len(pivots))
    row, node = np.nonzero(hops)
    distance = hops[row, node]
    terms: list[tuple[np.ndarray, ...]] = [
        (node, np.array(pivots)[row], distance, np.minimum(stands_for[row], distance))
    ]
    if len(pivots) < size:
        near = [graph]
        if (np.diff(graph.indptr).astype(float) ** 2).sum() < MOST_TERMS:
            near.append(((graph @ graph) > 0) > (graph + sparse.eye_array(size) > 0))
        for steps, pairs in enumerate(near, 1):
            one, other = pairs.nonzero()
            terms.append((one, other, np.full(len(one), float(steps)), np.ones(len(one))))
    node, other, distance, share = map(np.concatenate, zip(*terms, strict=True))
    return [node, other, distance, np.maximum(share, 1) / distance**2]
