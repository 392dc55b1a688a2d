"""How one state of a crystal lies against another: its turn, its hand and its shift."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation
from skimage.registration import phase_cross_correlation

from ..body import normalised
from ..data import voxel_centres
from ..lattice import cell_axes, lattice_symmetry, reciprocal_axes
from ..result.reconstruction import Reconstruction
from ..result.support import extended
from ..uncertainty.register import centre
from .surface import is_oriented

REINDEXED_DEG = 5  # a turn this close to one of the lattice's symmetries is only another choice of indices
SURFACES_MEET = 0.6  # their correlation, from which it fixes the shift better than the centres of mass do


@dataclass(frozen=True)
class Placement:
    """The point x of `state` lies at `matrix @ x + shift_nm` on the grid of `onto`."""

    state: Reconstruction
    onto: Reconstruction
    matrix: np.ndarray  # a rotation, negated for the inverted image
    shift_nm: np.ndarray

    @property
    def inverted(self) -> bool:
        return bool(np.linalg.det(self.matrix) < 0)

    def points(self, x: np.ndarray) -> np.ndarray:
        return x @ self.matrix.T + self.shift_nm

    @cached_property
    def indices(self) -> np.ndarray:
        """Of the state's grid at each voxel of the other: (3, n1, n2, n3)."""
        x = (voxel_centres(self.onto.support.shape, self.onto.voxel_nm) - self.shift_nm) @ self.matrix
        return np.moveaxis(x / self.state.voxel_nm + (np.array(self.state.support.shape) - 1) / 2, -1, 0)

    def sampled(self, field: np.ndarray, order: int = 3) -> np.ndarray:
        """A field of shape (..., n1, n2, n3) on the other grid. Its components are not turned."""
        at, flat = self.indices, field.reshape(-1, *field.shape[-3:])
        moved = [ndimage.map_coordinates(each, at, order=order, mode="nearest") for each in flat]
        return np.reshape(moved, field.shape[:-3] + at.shape[1:])

    @property
    def density(self) -> np.ndarray:
        return self.sampled(normalised(self.state.density)).clip(0)

    def shifted(self, by_nm: np.ndarray) -> Self:
        return replace(self, shift_nm=self.shift_nm + by_nm)


def placements(state: Reconstruction, onto: Reconstruction) -> list[tuple[float, Placement]]:
    """The state and its inverted image, each with how far it then differs from `onto`."""
    placed = [placement(state, onto, inverted) for inverted in (False, True)]
    return [(_difference(each), each) for each in placed]


def placement(state: Reconstruction, onto: Reconstruction, inverted: bool) -> Placement:
    return _centred(Placement(state, onto, (-1) ** inverted * rotation_between(state, onto), np.zeros(3)))


def rotation_between(state: Reconstruction, onto: Reconstruction) -> np.ndarray:
    if not (is_oriented(state) and is_oriented(onto)):  # the least turn that brings the reflections together
        shared = [
            (a, b) for a, h in zip(onto.g, onto.hkl, strict=True) for b in state.g[(state.hkl == h).all(1)]
        ]
        return Rotation.align_vectors(*shared[0])[0].as_matrix() if shared else np.eye(3)
    axes = reciprocal_axes(onto.lattice)
    options = onto.orientation @ axes @ lattice_symmetry(axes).mT @ np.linalg.inv(axes) @ state.orientation.T
    options = options[np.linalg.det(options) > 0]
    least = Rotation.from_matrix(options[np.einsum("nii->n", options).argmax()])
    if np.degrees(least.magnitude()) < REINDEXED_DEG:
        return least.as_matrix()
    return onto.orientation @ state.orientation.T


def reference_strain(state: Reconstruction, onto: Reconstruction) -> np.ndarray:
    """Of the state's reference lattice against the other's, in the state's sample frame."""
    stretch = cell_axes(state.lattice) @ np.linalg.inv(cell_axes(onto.lattice))
    return state.orientation @ ((stretch + stretch.T) / 2 - np.eye(3)) @ state.orientation.T


def _centred(placed: Placement) -> Placement:
    """A crystal that grew or dissolved on one side is held by the rest of its surface."""
    own, other = (
        (centre(each.density) - (np.array(each.support.shape) - 1) / 2) * each.voxel_nm
        for each in (placed.state, placed.onto)
    )
    placed, target = placed.shifted(other - placed.matrix @ own), _skin(normalised(placed.onto.density))
    voxels = phase_cross_correlation(target, _skin(placed.density), upsample_factor=50, normalization=None)[0]
    by_surface = placed.shifted(voxels * placed.onto.voxel_nm)
    meets = np.corrcoef(target.ravel(), _skin(by_surface.density).ravel())[0, 1]
    return by_surface if meets > SURFACES_MEET else placed


def _skin(density: np.ndarray) -> np.ndarray:
    return ndimage.gaussian_laplace(density.astype(float), 0.8)


def _difference(placed: Placement) -> float:
    """Of the shapes and of the strains' patterns, each from 0 if alike to about 1."""
    state, onto = placed.state, placed.onto
    first, second = normalised(onto.density), placed.density
    both = (ndimage.binary_erosion(second > 0.5) & ndimage.binary_erosion(onto.support)) & onto.sound
    cosines = onto.directions @ placed.matrix @ state.directions.T
    moved = placed.sampled(extended(state.projected_strain, state.unfaulted), 1)
    a, b = onto.projected_strain[..., both], np.einsum("ac,bd,cdn->abn", cosines, cosines, moved[..., both])
    a, b = (each - each.mean(-1, keepdims=True) for each in (a, b))
    strains = np.abs(a - b).sum() / (np.abs(a).sum() + np.abs(b).sum() + 1e-30) if both.any() else 1
    return float(np.abs(first - second).sum() / np.maximum(first, second).sum() + strains / 4)
