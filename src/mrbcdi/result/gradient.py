"""The displacement gradient, from differences that are blind to cuts."""

from functools import partial

import numpy as np
from scipy import ndimage

from ..body import on_grid
from .shifts import wrapped
from .support import extended, neighbour_pairs

FAULT = 0.25  # of the shortest invisible shift, between a voxel's two differences; a stacking fault gives 1/3


def displacement_gradient(
    u: np.ndarray, support: np.ndarray, shifts: np.ndarray, voxel_nm: float
) -> np.ndarray:
    """du_i/dx_j, of shape (3, 3, n1, n2, n3) and zero outside the support.

    Differences are central inside and one-sided at the surface, so no voxel outside is ever used. They are
    one-sided too beside a fault: a step that is no invisible shift. A voxel with no neighbour along an
    axis takes that derivative from the nearest voxel that has one.
    """
    values, fault = u[:, support].T.astype(float), FAULT * np.linalg.norm(shifts, axis=1).min()
    columns = []
    for axis in range(3):
        lower, upper = neighbour_pairs(support, axis)
        steps = np.full((2, *values.shape), np.nan)  # to the next voxel, and from the previous
        steps[0, lower] = steps[1, upper] = wrapped(values[upper] - values[lower], shifts)
        lengths = np.nan_to_num(np.linalg.norm(steps, axis=2, keepdims=True), nan=np.inf)
        smaller = np.where(lengths[0] < lengths[1], steps[0], steps[1])
        smooth = np.linalg.norm(steps[0] - steps[1], axis=1, keepdims=True) < fault
        column = on_grid(np.where(smooth, steps.mean(0), smaller) / voxel_nm, support)
        columns.append(_filled(column, support & np.isfinite(column[0])) * support)
    return np.stack(columns, axis=1)


def sharpened(gradient: np.ndarray, support: np.ndarray) -> np.ndarray:
    """The gradient at the voxels' centres, to fourth order.

    A central difference averages over two voxels along its axis, and a fitted voxel over its own cube.
    """
    gradient = gradient * support

    def beside(field: np.ndarray, axis: int) -> np.ndarray:
        return ndimage.correlate1d(field, [1, 0, 1], axis, mode="constant")

    bends = np.array([beside(gradient, a) - beside(support * 1.0, a) * gradient for a in (-3, -2, -1)])
    return (gradient - np.einsum("jij...->ij...", bends) / 6 - bends.sum(0) / 24) * support


def _filled(field: np.ndarray, known: np.ndarray) -> np.ndarray:
    """`extended`, with ties between two sides shared, so that the inverted image gets the same."""
    flip = partial(np.flip, axis=(-3, -2, -1))
    return (extended(field, known) + flip(extended(flip(field), flip(known)))) / 2
