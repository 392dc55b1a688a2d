"""Voids: hollows that the crystal encloses."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..body import kinks
from ..data import voxel_centres
from .reconstruction import Reconstruction
from .support import occupancy

AROUND = np.ones((3, 3, 3), bool)
EMPTY = 0.35  # of the body's level, in a void's emptiest voxel; ripples of noise stay above it


@dataclass(frozen=True)
class Void:
    """One hollow."""

    centre_nm: list[float]
    """In the sample frame."""
    volume_nm3: float
    """Of the matter that is missing, in it and in the voxels around it."""


def find_voids(result: Reconstruction) -> list[Void]:
    """The voids in a reconstruction, largest first."""
    missing, x = 1 - occupancy(result.density), voxel_centres(result.support.shape, result.voxel_nm)
    inner, voids = ndimage.binary_erosion(ndimage.binary_fill_holes(result.support)), []
    for hollow in _hollows(result.support):
        around = hollow | (ndimage.binary_dilation(hollow, AROUND) & inner)
        centre = np.average(x[around], axis=0, weights=missing[around].clip(0))
        voids.append(Void(centre.tolist(), float(missing[around].sum() * result.voxel_nm**3)))
    return sorted(voids, key=lambda void: -void.volume_nm3)


def without_voids(support: np.ndarray, density: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """A core or a fault looks hollow too, so a hollow is opened only if the phases around it are smooth."""
    filled = occupancy(density)
    solid = support & (filled > 0.5)
    hollows = [hollow for hollow in _hollows(solid) if filled[hollow].min() < EMPTY]
    for hollow in hollows:
        around = ndimage.binary_dilation(hollow, AROUND)
        [box] = ndimage.find_objects(ndimage.binary_dilation(around).astype(int))
        if not (kinks(turns[:, *box], solid[box]) & around[box]).any():
            support = support & ~hollow
    return support


def _hollows(solid: np.ndarray) -> list[np.ndarray]:
    labels, count = ndimage.label(ndimage.binary_fill_holes(solid, AROUND) & ~solid, AROUND)
    return [labels == number for number in range(1, count + 1)]
