"""The facets of each kind of simulated crystal."""

from itertools import product

import numpy as np
from scipy.spatial import HalfspaceIntersection
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

WULFF_RATIO = 1.15  # the surface energy of {100} over that of {111}, by broken bonds in an fcc metal


def facets(
    shape: str, size_nm: float, rng: np.random.Generator, orientation: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Rows (unit normal, distance) of the convex body, `size_nm` across at its widest, and of its notch.

    The body is turned by `orientation`, or else at random.
    """
    notch = np.empty((0, 4))
    if shape == "plate":
        planes = _prism(rng.integers(5, 8), rng.uniform(0.25, 0.4), 0.15, rng)
    elif shape == "rod":
        planes = _prism(rng.integers(5, 8), rng.uniform(2.5, 3.5), 0.15, rng)
    elif shape == "wulff":
        octahedron, cube = list(product((1, -1), repeat=3)), np.vstack([np.eye(3), -np.eye(3)])
        planes = np.vstack([np.c_[octahedron, np.full(8, np.sqrt(3))], np.c_[cube, np.full(6, WULFF_RATIO)]])
    elif shape == "d-shaped":
        planes = np.vstack([_prism(32, 0.9, 0, rng), (1, 0, 0, 0.5)])
        planes[np.abs(planes[:, 2]) < 0.5, 2] = 0.12  # the etched wall tapers
    else:
        planes = _pebble(16, rng)
    if shape == "concave":
        notch = np.column_stack([-np.eye(3) + rng.normal(0, 0.1, (3, 3)), rng.uniform(-0.1, 0.1, 3)])
        notch = notch[: rng.integers(2, 4)]
    corners = HalfspaceIntersection(planes * (1, 1, 1, -1), np.zeros(3)).intersections
    turn, scale = Rotation.from_quat(rng.normal(size=4)).as_matrix(), size_nm / pdist(corners).max()
    turn = turn if orientation is None else orientation.T

    def placed(rows: np.ndarray) -> np.ndarray:
        rows = rows / np.linalg.norm(rows[:, :3], axis=1, keepdims=True)
        return np.column_stack([rows[:, :3] @ turn, rows[:, 3] * scale])

    return placed(planes), placed(notch)


def _pebble(count: int, rng: np.random.Generator) -> np.ndarray:
    """Normals scattered about a Fibonacci spiral on the sphere."""
    z, around = np.linspace(-1, 1, 2 * count + 1)[1::2], np.pi * (3 - np.sqrt(5)) * np.arange(count)
    normals = np.column_stack([np.sqrt(1 - z**2) * np.cos(around), np.sqrt(1 - z**2) * np.sin(around), z])
    return np.column_stack([normals + rng.normal(0, 0.1, normals.shape), rng.uniform(0.85, 1.15, count)])


def _prism(
    sides: int | np.integer, half_length: float, roughness: float, rng: np.random.Generator
) -> np.ndarray:
    """A prism of radius about 1 along z."""
    around = 2 * np.pi * (np.arange(sides) + roughness * rng.uniform(-1, 1, sides)) / sides
    tilt = roughness / max(half_length, 1) * rng.uniform(-1, 1, sides)
    distance = 1 + roughness * rng.uniform(-1, 1, sides)
    wall = np.column_stack([np.cos(around), np.sin(around), tilt, distance])
    return np.vstack([wall, (0, 0, 1, half_length), (0, 0, -1, half_length)])
