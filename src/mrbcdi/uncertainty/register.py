"""Another fit of the same crystal, brought onto a reconstruction's grid so that the two can be compared."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from ..body import normalised
from ..data import Fit
from ..result.finish import fields_of
from ..result.gradient import displacement_gradient
from ..result.reconstruction import Reconstruction
from ..result.shifts import invisible_shifts, wrapped
from ..result.support import extended, find_support, occupancy


@dataclass(frozen=True)
class Registered:
    density: np.ndarray
    phasors: np.ndarray  # (scans, n1, n2, n3): exp(2 pi i g.u) for each reflection of the reconstruction

    @property
    def waves(self) -> np.ndarray:
        return self.density * self.phasors.conj()


def as_registered(result: Reconstruction) -> Registered:
    """The reconstruction itself, in the same form."""
    u = extended(result.projected_displacement, result.support)
    turns = np.tensordot(result.g @ result.directions.T, u, 1)
    return Registered(normalised(result.density), np.exp(2j * np.pi * turns))


def register(fit: Fit, result: Reconstruction) -> Registered:
    """Match the shapes' centres, then the phases: each reflection's constant, and its ramp if that is free.

    The fit must have the same hand as the one that the result was finished from.
    """
    density, u = fields_of(fit, result.g, result.twin)
    shifts, matrices = invisible_shifts(result.hkl, result.g), _splines(density, fit.voxel_nm, result)
    u = np.moveaxis(_carried_on(u, find_support(density), shifts), 0, -1)
    for matrix in matrices:  # along a line u has no cuts, and unlike its phasors it stays smooth under strain
        steps = wrapped(np.diff(u, axis=0).reshape(-1, 3), shifts).reshape(-1, *u.shape[1:])
        u = np.moveaxis(np.tensordot(matrix, np.concatenate([u[:1], steps]).cumsum(0), 1), 0, 2)
    phasors = np.exp(2j * np.pi * np.tensordot(result.g, u, (1, 3)))
    pairs = zip(phasors, as_registered(result).phasors, strict=True)
    levelled = [_levelled(own, reference, result) for own, reference in pairs]
    return Registered(_applied(matrices, density), np.exp(1j * np.angle(levelled)))


def mover(density: np.ndarray, voxel_nm: float, result: Reconstruction) -> Callable[[np.ndarray], np.ndarray]:
    """What brings a field on this density's grid onto the result's."""
    return partial(_applied, _splines(density, voxel_nm, result))


def _carried_on(u: np.ndarray, support: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Past the surface with its slope, since a spline would ring at a bend."""
    index = np.indices(support.shape)
    nearest, gradient = extended(index, support), displacement_gradient(u, support, shifts, 1)
    return u[:, *nearest] + (gradient[:, :, *nearest] * (index - nearest).clip(-3, 3)).sum(1)


def _splines(density: np.ndarray, voxel_nm: float, result: Reconstruction) -> list[np.ndarray]:
    """For each axis, the matrix of that cubic interpolation."""
    zoom = result.voxel_nm / voxel_nm
    offsets = centre(density) - zoom * centre(result.density)
    return [
        ndimage.affine_transform(np.eye(old), np.diag([zoom, 1]), (offset, 0), (new, old), mode="nearest")
        for old, new, offset in zip(density.shape, result.density.shape, offsets, strict=True)
    ]


def _applied(matrices: list[np.ndarray], field: np.ndarray) -> np.ndarray:
    for matrix in matrices:
        field = np.tensordot(field, matrix, (0, 1))
    return field


def difference_nm(first: Registered, second: Registered, result: Reconstruction) -> np.ndarray:
    """The first's u less the second's along `result.directions`, whatever their cuts: (k, n1, n2, n3)."""
    turns = np.angle(first.phasors * second.phasors.conj()) / (2 * np.pi)
    return np.tensordot(np.linalg.pinv(result.g @ result.directions.T), turns, 1)


def centre(density: np.ndarray) -> np.ndarray:
    """Of the shape, as an index."""
    near = ndimage.binary_dilation(find_support(density), iterations=2)
    return np.array(ndimage.center_of_mass(occupancy(density) * near))


def _levelled(phasors: np.ndarray, reference: np.ndarray, result: Reconstruction) -> np.ndarray:
    """The phasors without the constant or ramp by which they differ from the reference."""
    known = result.support & ~result.undetermined
    weight = known * result.density**2
    if result.mean_removed:
        index, ratio = np.indices(weight.shape), weight * phasors * reference.conj()
        slopes = [np.angle(np.vdot(ratio, np.roll(ratio, -1, axis))) for axis in range(3)]
        phasors = phasors * np.exp(-1j * np.tensordot(slopes, index, 1))
        # Neighbours give the ramp whatever its size; least squares then gives it precisely.
        ratio = (phasors * reference.conj())[known]
        design = np.column_stack([*index[:, known], np.ones(len(ratio))])
        slopes = np.linalg.lstsq(design, np.angle(ratio * ratio.sum().conj()), rcond=None)[0][:3]
        phasors = phasors * np.exp(-1j * np.tensordot(slopes, index, 1))
    return phasors * np.exp(-1j * np.angle(np.vdot(reference, weight * phasors)))
