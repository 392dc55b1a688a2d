"""Where the phases wind: the squares of four voxels around which u does not return to its value."""

from dataclasses import dataclass

import numpy as np

from .faults import crossings
from .shifts import nearest_shift


@dataclass(frozen=True)
class Windings:
    """A network of pierced squares. Each is a link between the two cubes of voxels that share it."""

    nodes: np.ndarray  # (nodes, 3): the cubes' centres, in voxel indices
    tails: np.ndarray  # (links,)
    heads: np.ndarray  # (links,)
    vectors: np.ndarray  # (links, shifts and faults): integers; the sum of du right-handed about the link

    def outflow(self) -> np.ndarray:
        """What leaves each node by its links. It is zero except where a line meets the surface."""
        total = np.zeros((len(self.nodes), self.vectors.shape[1]), int)
        np.add.at(total, self.tails, self.vectors)
        np.subtract.at(total, self.heads, self.vectors)
        return total

    def among(self, chosen: np.ndarray) -> "Windings":
        """The links between these nodes."""
        kept = np.isin(self.tails, chosen) & np.isin(self.heads, chosen)
        nodes, ends = np.unique(np.r_[self.tails[kept], self.heads[kept]], return_inverse=True)
        tails, heads = ends.reshape(2, -1)
        return Windings(self.nodes[nodes], tails, heads, self.vectors[kept])


def find_windings(
    u: np.ndarray, region: np.ndarray, shifts: np.ndarray, faults: np.ndarray, sides: np.ndarray
) -> Windings:
    """Sum the wrapped differences of `u`, (3, n1, n2, n3), around every square in the region.

    `faults` has a row for each one's step. `sides` is -1 and 1 on the two sides of each, and 0 far from it.
    """
    u, region = np.moveaxis(u, 0, -1), np.pad(region, [(0, 1)] * 3)
    u = np.pad(u, [(0, 1)] * 3 + [(0, 0)], mode="edge")
    sides, jumps = np.pad(np.moveaxis(sides, 0, -1), [(0, 1)] * 3 + [(0, 0)]), []
    for axis in range(3):
        steps, ahead = np.roll(u, -1, axis) - u, np.roll(sides, -1, axis)
        crossed = ahead * (ahead * sides < 0)
        some = crossed.any(-1)
        crossed[some] = crossings(steps[some], crossed[some], faults, shifts)
        whole = nearest_shift((steps - crossed @ faults).reshape(-1, 3), shifts).reshape(*region.shape, -1)
        jumps.append(np.concatenate([whole, crossed], axis=-1))
    tails, heads, vectors = [], [], []
    for a, b, normal in ((1, 2, 0), (2, 0, 1), (0, 1, 2)):
        # Plain differences sum to zero around a square, so the wrapped ones sum to minus the jumps.
        around = np.roll(jumps[a], -1, b) - jumps[a] - np.roll(jumps[b], -1, a) + jumps[b]
        whole = region & np.roll(region, -1, a)
        pierced = whole & np.roll(whole, -1, b) & around.any(axis=-1)
        heads.append(np.argwhere(pierced))
        tails.append(heads[-1] - np.eye(3, dtype=int)[normal])
        vectors.append(around[pierced])
    corners, ends = np.unique(np.concatenate(tails + heads), axis=0, return_inverse=True)
    tail_nodes, head_nodes = ends.reshape(2, -1)
    return Windings(corners + 0.5, tail_nodes, head_nodes, np.concatenate(vectors))
