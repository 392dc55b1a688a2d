"""Unit cells and Miller indices.

A `lattice` is a, b, c in angstrom and three angles in degrees, as users write it. Every vector
returned is in nm, or in 1/nm without 2 pi. The crystal frame has a along x and b in the xy plane.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

HIGHEST_INDEX, PLANE_WITHIN_DEGREES = 3, 4  # for indices of 1; a plane is known to a degree or two
GOLD = (4.078, 4.078, 4.078, 90.0, 90.0, 90.0)
HC_KEV_NM = 1.2398419843


def cell_axes(lattice: Sequence[float]) -> np.ndarray:
    """Columns a, b, c in the crystal frame."""
    cos_a, cos_b, cos_g = np.cos(np.radians(lattice[3:]))
    sin_g = np.sin(np.radians(lattice[5]))
    c_y = (cos_a - cos_b * cos_g) / sin_g
    c_z_squared = 1 - cos_b**2 - c_y**2
    if not c_z_squared > 1e-9:
        raise ValueError(f"the angles {list(lattice[3:])} enclose no volume")
    directions = np.array([[1, cos_g, cos_b], [0, sin_g, c_y], [0, 0, np.sqrt(c_z_squared)]])
    return directions * np.asarray(lattice[:3]) / 10


def reciprocal_axes(lattice: Sequence[float]) -> np.ndarray:
    """Columns a*, b*, c* in the crystal frame."""
    return np.linalg.inv(cell_axes(lattice)).T


def g_sample(lattice: Sequence[float], orientation: np.ndarray, hkl: ArrayLike) -> np.ndarray:
    """The reciprocal lattice vector in the sample frame; `orientation` turns crystal into sample."""
    return orientation @ reciprocal_axes(lattice) @ np.asarray(hkl, float)


def mutual_orthogonality(basis: np.ndarray) -> float:
    """det(B) / (|b1| |b2| |b3|): +-1 for a rectangular basis, 0 for a flat one."""
    return float(np.linalg.det(basis) / np.prod(np.linalg.norm(basis, axis=0)))


def spanned_directions(g: np.ndarray) -> np.ndarray:
    """Orthonormal rows spanning the rows of `g`: the components of u that those reflections determine.

    A direction counts when the unit vectors reach at least 0.05 (about 3 degrees) into it.
    """
    units = g / np.linalg.norm(g, axis=1, keepdims=True)
    rank = int((np.linalg.svd(units, compute_uv=False) > 0.05).sum())
    if rank == 3:
        return np.eye(3)
    plane = np.linalg.svd(units)[2][:rank]
    first = plane.T @ plane @ units[0]
    first /= np.linalg.norm(first)
    return first[None] if rank == 1 else np.array([first, np.cross(np.cross(*plane), first)])


def gold_delta(wavelength_nm: float) -> float:
    """Gold's decrement of the refractive index, away from its edges. Few materials exceed it."""
    return 1.95e-3 * wavelength_nm**2


def plane_indices(normal: np.ndarray, axes: np.ndarray) -> list[int] | None:
    """The lowest hkl whose normal is near this unit vector, if any is. `axes` has the cell's as columns.

    Higher indices must fit more closely, or every third direction would get some.
    """
    hkl = np.array(
        sorted(product(range(-HIGHEST_INDEX, HIGHEST_INDEX + 1), repeat=3), key=np.linalg.norm)[1:]
    )
    g = hkl @ np.linalg.inv(axes)
    near = g @ normal > np.cos(np.radians(PLANE_WITHIN_DEGREES) / abs(hkl).max(1)) * np.linalg.norm(g, axis=1)
    return hkl[near.argmax()].tolist() if near.any() else None


def lattice_symmetry(axes: np.ndarray) -> np.ndarray:
    """The matrices M for which hkl @ M has all the same lengths and angles. `axes` are reciprocal."""
    matrices, metric = np.indices((3,) * 9).reshape(9, -1).T.reshape(-1, 3, 3) - 1, axes.T @ axes
    return matrices[abs(matrices @ metric @ matrices.mT - metric).max((1, 2)) < 1e-4 * metric.max()]
