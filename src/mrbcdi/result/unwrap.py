"""Make a displacement field continuous without changing the phase of any reflection.

Only invisible shifts (see `shifts`) are added. A first pass integrates outward from the middle along a
tree. Around a dislocation no field is continuous, so a cut remains. Graph cuts then move it to where it
is smallest, as Bioucas-Dias and Valadao do for a scalar phase (IEEE Trans. Image Process. 16, 698, 2007).
"""

from collections import Counter

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from ..body import on_grid
from .shifts import nearest_shift
from .support import depth, neighbour_pairs

MOST_MOVES = 8  # each costs a minimum cut, and a crystal has few Burgers vectors
SMALLEST_CUT = 30  # pairs of voxels; a smaller one is noise at a core
UNITS = 4  # the integer cost of cutting one pair by the vector being moved


def unwrap(u: np.ndarray, support: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """The field `u` of shape (3, n1, n2, n3) unwrapped within the support, and zero outside."""
    values = u[:, support].T.astype(float)
    lower, upper = np.concatenate([neighbour_pairs(support, axis) for axis in range(3)], axis=1)
    steps = values[upper] - values[lower]
    jumps = nearest_shift(steps, shifts)
    roughness = np.linalg.norm(steps - jumps @ shifts, axis=1) / np.linalg.norm(shifts, axis=1).min()
    graph = sparse.csr_array((1 + (10 * roughness) ** 2, (lower, upper)), shape=(len(values),) * 2)
    added = _along_tree(values, graph, _middles(support), shifts)
    added += _tidying(jumps + added[upper] - added[lower], lower, upper, len(values), shifts)
    return on_grid(values + added @ shifts, support)


def _middles(support: np.ndarray) -> np.ndarray:
    """The deepest voxel of each piece, as a position in `field[support]`."""
    deepest_first = np.argsort(-depth(support)[support], kind="stable")
    pieces = ndimage.label(support)[0][support]
    return deepest_first[np.unique(pieces[deepest_first], return_index=True)[1]]


def _along_tree(
    values: np.ndarray, graph: sparse.csr_array, roots: np.ndarray, shifts: np.ndarray
) -> np.ndarray:
    """The shifts that remove every jump on the shortest paths from the roots."""
    parent = csgraph.dijkstra(graph, False, roots, return_predecessors=True, min_only=True)[1]
    parent[roots] = roots
    added = nearest_shift(values[parent] - values, shifts)
    while (parent != parent[parent]).any():  # each pass doubles the length of path that has been summed
        added, parent = added + added[parent], parent[parent]
    return added


def _tidying(
    jumps: np.ndarray, lower: np.ndarray, upper: np.ndarray, voxels: int, shifts: np.ndarray
) -> np.ndarray:
    """The shifts that shrink the cuts, trying the commonest jump first."""
    added = np.zeros((voxels, len(shifts)), int)
    settled: set[tuple[int, ...]] = set()
    for _ in range(MOST_MOVES):
        move = next((jump for jump in _by_frequency(jumps) if jump not in settled), None)
        if move is None:
            break
        change = np.outer(_best_region(jumps @ shifts, np.array(move) @ shifts, lower, upper, voxels), move)
        moved = jumps + change[upper] - change[lower]
        if _area(moved, shifts) < _area(jumps, shifts):
            added, jumps = added + change, moved
        settled.add(move)
    return added


def _by_frequency(jumps: np.ndarray) -> list[tuple[int, ...]]:
    """The jumps that are worth a move, counting a vector and its opposite as one."""
    found = Counter(max(tuple(jump), tuple(-jump)) for jump in jumps[jumps.any(axis=1)])
    return [jump for jump, pairs in found.most_common() if pairs >= SMALLEST_CUT]


def _area(jumps: np.ndarray, shifts: np.ndarray) -> float:
    return float(np.linalg.norm(jumps @ shifts, axis=1).sum())


def _best_region(
    jumps: np.ndarray, move: np.ndarray, lower: np.ndarray, upper: np.ndarray, voxels: int
) -> np.ndarray:
    """The voxels to which adding `move` leaves the least total length of jumps: a minimum cut."""
    now, upper_moved, lower_moved = (
        np.rint(UNITS * np.linalg.norm(jumps + sign * move, axis=1) / np.linalg.norm(move))
        for sign in (0, 1, -1)
    )
    up, down = upper_moved - now, lower_moved - now
    gain = np.minimum(up, 0) - np.minimum(down, 0)  # capacities cannot be negative: this goes to the voxels
    own_cost = np.bincount(upper, gain, voxels) - np.bincount(lower, gain, voxels)
    every, source, sink = np.arange(voxels), voxels, voxels + 1
    tails = np.concatenate([lower, upper, np.full(voxels, source), every])
    heads = np.concatenate([upper, lower, every, np.full(voxels, sink)])
    capacity = np.concatenate([up - gain, down + gain, own_cost, -own_cost]).astype(np.int32)
    used = capacity > 0
    network = sparse.csr_array((capacity[used], (tails[used], heads[used])), shape=(voxels + 2,) * 2)
    unfilled = network - csgraph.maximum_flow(network, source, sink).flow > 0
    region = np.ones(voxels + 2, int)
    region[csgraph.breadth_first_order(unfilled, source, return_predecessors=False)] = 0
    return region[:voxels]
