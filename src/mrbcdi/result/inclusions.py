"""Coherent inclusions: compact regions of dilatation, read off the strain.

In an isotropic solid, a misfitting region of any shape is dilated evenly, and only shears what surrounds it.
So the dilatation shows the shape, and none need be assumed. It takes all three components of u.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy import ndimage

from ..data import voxel_centres
from .dislocations import Dislocation
from .features import Inclusion
from .interior import find_interior
from .reconstruction import Reconstruction

# Lengths are in voxels. All were chosen on fits of simulated crystals, with and without inclusions.
STANDS_OUT = 8  # times the scatter of the dilatation, both in the whole interior and around the region
SKIRT, AROUND = 1.5, 3.5  # from the region, the ends of its blurred edge and of its surroundings
FEWEST = 100  # voxels in those surroundings
SOLID = (
    0.5  # the least share of its ellipsoid that an inclusion fills; the rim of a core or a loop fills less
)


def find_inclusions(result: Reconstruction, lines: list[Dislocation] | None = None) -> list[Inclusion]:
    """Those that lie wholly in the interior, strongest first."""
    if not result.complete or (interior := find_interior(result, lines)).sum() < FEWEST:
        return []
    strain = (
        _less_smooth_part(np.where(result.sound, result.volumetric_strain / 3, 0), interior) * result.sound
    )
    size = np.abs(strain) * interior
    peaks = (size == ndimage.maximum_filter(size, 3)) & (size > STANDS_OUT * _scatter(strain[interior]))
    found, taken = [], np.zeros_like(interior)
    for peak in np.argwhere(peaks)[np.argsort(-size[peaks])]:
        pieces = ndimage.label(strain / strain[*peak] > 0.5, np.ones((3, 3, 3)))[0]
        region = pieces == pieces[*peak]
        if (region & (taken | ~interior)).any():
            continue
        distance = ndimage.distance_transform_edt(~region)
        near, around = distance <= SKIRT, interior & (distance > SKIRT) & (distance <= AROUND)
        taken |= near
        if around.sum() >= FEWEST:
            own = (strain - np.median(strain[around])) * near
            if abs(own[*peak]) > STANDS_OUT * strain[around].std():
                found.append(_described(own, result.voxel_nm))
    return [each for each in found if each.radius_nm**3 > SOLID * np.prod(each.semi_axes_nm or 0)]


def _scatter(values: np.ndarray) -> float:
    """The standard deviation about zero, whatever a few outliers do."""
    return 1.48 * float(np.median(np.abs(values)))


def _less_smooth_part(field: np.ndarray, within: np.ndarray) -> np.ndarray:
    """Less the quadratic that fits most of the voxels `within`."""
    x = np.moveaxis(voxel_centres(field.shape, 1 / max(field.shape)), -1, 0)
    powers = np.stack([a * b for a, b in combinations_with_replacement([np.ones(field.shape), *x], 2)], -1)
    rest = field - np.median(field[within])
    for _ in range(3):
        usual = within & (np.abs(rest) <= 3 * _scatter(rest[within]))
        rest = field - powers @ np.linalg.lstsq(powers[usual], field[usual])[0]
    return rest


def _described(strain: np.ndarray, voxel_nm: float) -> Inclusion:
    """From the moments of its own strain, which are exact for an evenly dilated region of any shape."""
    mean = (strain**2).sum() / strain.sum()
    weights = (strain / mean).clip(0).ravel()
    x = voxel_centres(strain.shape, voxel_nm).reshape(-1, 3)
    moments, axes = np.linalg.eigh(np.cov(x.T, aweights=weights, bias=True))
    return Inclusion(
        centre_nm=np.average(x, 0, weights).tolist(),
        radius_nm=float(np.cbrt(3 * strain.sum() / mean / (4 * np.pi)) * voxel_nm),
        strain=float(mean),
        semi_axes_nm=np.sqrt(5 * moments[::-1]).tolist(),
        axes=axes.T[::-1].tolist(),
    )
