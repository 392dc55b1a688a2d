"""Dislocation lines, traced through the squares around which the phases wind.

Near a core the voxels are too coarse for the field, so one line may show as several strands, and noise
adds small loops. Burgers vectors are conserved all the same. So they are summed where the strands meet
the surface, and a line is the shortest way through the strands between two such ends. Strands that lie close
together are a tangle.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from ..body import closed
from .faults import carried_to_faults, sides
from .reconstruction import Reconstruction
from .shifts import invisible_shifts
from .support import depth, extended
from .winding import Windings, find_windings

# All in voxels, and chosen on fits of simulated crystals with known lines.
HOLLOW_CORE = 4  # the largest radius of a hollow through which a line is still followed
STRAND_GAP = 2.5  # strands closer than this belong together
END_GAP = 3.5  # so do ends
LEAST_DEPTH = 2.5  # a line that never gets deeper cannot be told from noise at the surface
LEAST_EXTENT = 4
SMOOTHING = 3

PURE_WITHIN_DEGREES = 20  # a convention, which keeps 30 and 60 degree lines mixed

Trace = tuple[np.ndarray, np.ndarray]
"""The points along a line, and its Burgers vector as integer multiples of the invisible shifts and faults."""


@dataclass(frozen=True)
class Dislocation:
    """One line. The Burgers vector is the sum of du on a right-handed circuit about its direction."""

    points_nm: np.ndarray
    """The line, (points, 3), in the sample frame. A loop ends where it starts."""
    windings: list[float]
    """g.b: the turns of phase about the line, for each scan. They are whole unless it is a partial."""
    burgers: np.ndarray | None
    """In units of the cell's axes. None unless the reflections span space."""
    angle_deg: float | None
    """Between the line and its Burgers vector, averaged along the line."""

    @property
    def character(self) -> str:
        """`screw`, `edge`, `mixed` or `undetermined`."""
        if self.angle_deg is None:
            return "undetermined"
        if self.angle_deg < PURE_WITHIN_DEGREES:
            return "screw"
        return "edge" if self.angle_deg > 90 - PURE_WITHIN_DEGREES else "mixed"

    @property
    def length_nm(self) -> float:
        return float(np.linalg.norm(np.diff(self.points_nm, axis=0), axis=1).sum())


def find_dislocations(result: Reconstruction) -> list[Dislocation]:
    """The lines in a reconstruction, longest first."""
    return traced(result)[0]


def traced(result: Reconstruction) -> tuple[list[Dislocation], list[np.ndarray]]:
    """The lines; and the centre, in nm, of each tangle that is deep and long enough but gives none."""
    shifts, region = invisible_shifts(result.hkl, result.g), closed(result.support, HOLLOW_CORE)
    u = np.tensordot(result.directions.T, extended(carried_to_faults(result), result.support), 1)
    steps, side = (
        np.reshape([f.step_nm for f in result.faults], (-1, 3)),
        sides(result.faults, region.shape, result.voxel_nm),
    )
    for number, own in enumerate(side, 1):
        own *= ndimage.binary_dilation(result.fault_map == number, iterations=HOLLOW_CORE)
    windings, depths = find_windings(u, region, shifts, steps, side), depth(region)

    def deep(points: np.ndarray) -> np.ndarray:
        return points[ndimage.map_coordinates(depths, points.T, order=1) >= LEAST_DEPTH]

    def in_nm(points: np.ndarray) -> np.ndarray:
        return (points - (np.array(region.shape) - 1) / 2) * result.voxel_nm

    lines, untraced, basis = [], [], np.vstack([shifts, steps])
    for tangle in _tangles(windings):
        found = [
            _described(result, in_nm(_smoothed(points)), integers @ basis)
            for points, integers in _traces(tangle, basis)
            if len(deep(points)) and _is_long(points)
        ]
        lines += found
        if not found and _is_long(deep(tangle.nodes)):
            untraced.append(in_nm(deep(tangle.nodes).mean(0)))
    return sorted(lines, key=lambda line: -line.length_nm), untraced


def _is_long(points: np.ndarray) -> bool:
    return len(points) > 0 and bool(np.linalg.norm(np.ptp(points, axis=0)) >= LEAST_EXTENT)


def _tangles(windings: Windings) -> list[Windings]:
    return [windings.among(group) for group in _groups(windings.nodes, STRAND_GAP)]


def _traces(tangle: Windings, basis: np.ndarray) -> Iterator[Trace]:
    outflow = tangle.outflow()
    exits = np.flatnonzero(outflow.any(axis=1))
    ends = (exits[group] for group in _groups(tangle.nodes[exits], END_GAP))
    totals = {_central(tangle.nodes, end): outflow[end].sum(0) for end in ends}
    if not len(exits):
        yield _loop(tangle, basis)
    elif totals := {node: total for node, total in totals.items() if total.any()}:
        yield from _joined(tangle.nodes, totals)
    else:  # the ends lie close together, or stray strands bridge them. Further in they may part.
        for inner in _tangles(tangle.among(np.flatnonzero(~outflow.any(axis=1)))):
            yield from _traces(inner, basis)


def _joined(nodes: np.ndarray, ends: dict[int, np.ndarray]) -> Iterator[Trace]:
    """Pair the ends that have opposite vectors, nearest first. The rest meet at a junction."""
    graph = _near(nodes, STRAND_GAP)
    graph.data **= 2  # following a strand is cheaper than leaping along it
    searches = {end: csgraph.dijkstra(graph, False, end, return_predecessors=True) for end in ends}
    free = dict(ends)
    for first, second in sorted(combinations(ends, 2), key=lambda pair: searches[pair[0]][0][pair[1]]):
        if first in free and second in free and not (ends[first] + ends[second]).any():
            yield nodes[_path(searches[first][1], second)], ends[first]
            del free[first], free[second]
    if free:
        junction = int(np.argmin(sum(searches[end][0] for end in free)))
        for end, vector in free.items():
            yield nodes[_path(searches[end][1], junction)], vector


def _loop(tangle: Windings, basis: np.ndarray) -> Trace:
    """The way round a tangle that never meets the surface, along its commonest vector."""
    tails, heads, vectors = tangle.tails, tangle.heads, tangle.vectors
    kinds, counts = np.unique(np.vstack([vectors, -vectors]), axis=0, return_counts=True)
    vector = kinds[counts.argmax()]
    sense = np.sign((vectors @ basis @ (vector @ basis)).round(9))
    tails, heads = np.where(sense > 0, [tails, heads], [heads, tails])[:, sense != 0]
    graph = sparse.csr_array((np.ones(len(tails)), (tails, heads)), shape=(len(tangle.nodes),) * 2)
    tried = slice(None, None, len(tails) // 16 + 1)  # some of these lie on small side loops
    _, before = csgraph.dijkstra(graph, True, heads[tried], return_predecessors=True)
    nodes = max((_path(row, tail) for row, tail in zip(before, tails[tried], strict=True)), key=len)
    return tangle.nodes[[*nodes, nodes[0]]], vector


def _near(points: np.ndarray, gap: float) -> sparse.csr_array:
    """The distances between those points that are within `gap`."""
    tree = KDTree(points)
    return sparse.csr_array(tree.sparse_distance_matrix(tree, gap, output_type="coo_matrix"))


def _groups(points: np.ndarray, gap: float) -> list[np.ndarray]:
    count, labels = csgraph.connected_components(_near(points, gap), directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def _central(points: np.ndarray, chosen: np.ndarray) -> int:
    return int(chosen[np.linalg.norm(points[chosen] - points[chosen].mean(0), axis=1).argmin()])


def _path(predecessors: np.ndarray, last: int) -> list[int]:
    nodes = [last]
    while predecessors[nodes[-1]] >= 0:
        nodes.append(predecessors[nodes[-1]])
    return nodes[::-1]


def _smoothed(points: np.ndarray) -> np.ndarray:
    """The line without the grid's staircase: each point moves onto a straight fit to those around it."""
    if (points[0] == points[-1]).all():
        ring = ndimage.gaussian_filter1d(points[:-1], SMOOTHING, axis=0, mode="wrap")
        return np.vstack([ring, ring[:1]])
    along = np.arange(len(points))
    weights = np.exp(-(((along[:, None] - along) / (2 * SMOOTHING)) ** 2))  # polyfit squares them
    return np.array([np.polyfit(along - at, points, 1, w=weights[at])[1] for at in along])


def _described(result: Reconstruction, points_nm: np.ndarray, burgers_nm: np.ndarray) -> Dislocation:
    turns = result.g @ burgers_nm
    turns = np.rint(turns).astype(int) if np.allclose(turns, turns.round(), atol=1e-3) else turns.round(3)
    burgers = np.linalg.lstsq(result.hkl, turns, rcond=None)[0].round(6)
    if tuple(burgers.round(1)) < (0, 0, 0):  # reversing both line and vector describes the same dislocation
        points_nm, turns, burgers = points_nm[::-1], -turns, -burgers
    if not result.complete:
        return Dislocation(points_nm, turns.tolist(), None, None)
    steps, unit = np.diff(points_nm, axis=0), burgers_nm / np.linalg.norm(burgers_nm)
    along, across = np.abs(steps @ unit).sum(), np.linalg.norm(np.cross(steps, unit), axis=1).sum()
    return Dislocation(points_nm, turns.tolist(), burgers + 0.0, float(np.degrees(np.arctan2(across, along))))
