"""The displacement gradient, from differences that are blind to cuts."""

import numpy as np

from .shifts import wrapped
from .support import extended, neighbour_pairs, on_grid


def displacement_gradient(
    u: np.ndarray, support: np.ndarray, shifts: np.ndarray, voxel_nm: float
) -> np.ndarray:
    """du_i/dx_j, of shape (3, 3, n1, n2, n3) and zero outside the support.

    Differences are central inside and one-sided at the surface, so no voxel outside is ever used. A voxel
    with no neighbour along an axis takes that derivative from the nearest voxel that has one.
    """
    values = u[:, support].T.astype(float)
    columns = []
    for axis in range(3):
        lower, upper = neighbour_pairs(support, axis)
        slopes = wrapped(values[upper] - values[lower], shifts) / voxel_nm
        total, count = np.zeros_like(values), np.zeros(len(values))
        for end in (lower, upper):
            total[end] += slopes
            count[end] += 1
        column = on_grid(total / np.maximum(count, 1)[:, None], support)
        columns.append(extended(column, on_grid(count > 0, support)) * support)
    return np.stack(columns, axis=1)
