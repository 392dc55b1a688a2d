"""Which voxels are crystal, and which of them are neighbours."""

import numpy as np
from scipy import ndimage

from ..body import closed, normalised, without_specks

CLOSED_GAP_VOXELS = 2  # dislocation cores and faults reconstruct as hollows up to about twice this wide
THINNEST = 0.35  # of the level; parts of a crystal may differ by a factor of 2, and the haze outside is less
NEARBY_VOXELS = 1.5
MARGIN_VOXELS = 2  # of the interior: a voxel that the surface cuts, and its neighbour in a central difference


def occupancy(density: np.ndarray) -> np.ndarray:
    """The share of each voxel that the crystal fills: the density over that of the body nearby.

    So a shell that scatters half as much as its core has its surface in the right place.
    """
    density = normalised(density)
    inner = ndimage.binary_erosion(density > THINNEST, np.ones((3, 3, 3)))
    return density / extended(blurred(density, NEARBY_VOXELS, inner), inner) if inner.any() else density


def find_support(density: np.ndarray) -> np.ndarray:
    """Where the `occupancy` is over a half, without stray specks and with narrow hollows closed."""
    return closed(without_specks(occupancy(density) > 0.5), CLOSED_GAP_VOXELS)


def depth(support: np.ndarray) -> np.ndarray:
    """Each voxel's distance, in voxels, from the nearest one outside the support."""
    return ndimage.distance_transform_edt(np.pad(support, 1))[1:-1, 1:-1, 1:-1]


def inner_part(clearance: np.ndarray, voxel: float = 1) -> np.ndarray:
    """Where the distance from surface and defects exceeds the margin; in a thin crystal, its inner half."""
    return clearance > min(MARGIN_VOXELS * voxel, clearance.max() / 2)


def extended(field: np.ndarray, known: np.ndarray) -> np.ndarray:
    """A field of shape (..., n1, n2, n3) in which every voxel takes the value of the nearest known one."""
    return field.reshape(*field.shape[:-3], -1).take(_nearest(known), -1)


def _nearest(known: np.ndarray) -> np.ndarray:
    indices = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    return np.ravel_multi_index(indices, known.shape, mode="wrap")  # they are -1 if none is known


def neighbour_pairs(support: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """The lower and the upper voxel of each pair along an axis, as positions in `field[support]`."""
    number = np.full(support.shape, -1)
    number[support] = np.arange(support.sum())
    number = np.moveaxis(number, axis, 0)
    both = (number[:-1] >= 0) & (number[1:] >= 0)
    return number[:-1][both], number[1:][both]


def blurred(field: np.ndarray, sigma: float, within: np.ndarray | None = None) -> np.ndarray:
    """A Gaussian mean, of the voxels `within` alone if that is given."""
    if within is not None:
        return blurred(field * within, sigma) / blurred(within * 1.0, sigma).clip(1e-6)
    return ndimage.gaussian_filter(field, sigma, axes=(-3, -2, -1), mode="wrap")
