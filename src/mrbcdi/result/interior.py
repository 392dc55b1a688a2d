"""The part of a reconstruction that is clear of its surface and its defects."""

import numpy as np
from scipy.spatial import KDTree

from ..data import voxel_centres
from .dislocations import Dislocation, find_dislocations
from .reconstruction import Reconstruction
from .support import depth, inner_part

SURFACE_BEYOND_CENTRE = 0.25  # voxels by which the nearest outside centre lies beyond an oblique surface


def find_interior(result: Reconstruction, lines: list[Dislocation] | None = None) -> np.ndarray:
    """Voxels clear of the surface, of cores, faults and boundaries. Give the `lines` if they are traced."""
    parts = [result.sound & (result.domain_map == n) for n, _ in enumerate(result.domains, 1)]
    clearance = np.max([depth(part) for part in parts or [result.sound]], axis=0) - SURFACE_BEYOND_CENTRE
    x = voxel_centres(clearance.shape, result.voxel_nm)[result.support]
    if lines := find_dislocations(result) if lines is None else lines:
        to_line = KDTree(np.vstack([line.points_nm for line in lines])).query(x)[0] / result.voxel_nm
        clearance[result.support] = np.minimum(clearance[result.support], to_line)
    return inner_part(clearance)
