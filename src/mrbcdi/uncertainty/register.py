"""Another fit of the same crystal, brought onto a reconstruction's grid so that the two can be compared."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..body import normalised
from ..data import Fit
from ..result.finish import fields_of
from ..result.reconstruction import Reconstruction
from ..result.support import extended, find_support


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
    """Match the centres of mass, then the phases: each reflection's constant, and its ramp if that is free.

    The fit must be the same twin as the one that the result was finished from.
    """
    density, u = fields_of(fit, result.twin)
    moved = mover(density, fit.voxel_nm, result)
    turns = np.tensordot(result.g, extended(u, find_support(density)), 1)
    phasors = [moved(np.exp(2j * np.pi * turn)) for turn in turns]
    pairs = zip(phasors, as_registered(result).phasors, strict=True)
    levelled = [_levelled(own, reference, result) for own, reference in pairs]
    return Registered(moved(density), np.exp(1j * np.angle(levelled)))


def mover(density: np.ndarray, voxel_nm: float, result: Reconstruction) -> Callable[[np.ndarray], np.ndarray]:
    """What brings a field on this density's grid onto the result's."""
    zoom = result.voxel_nm / voxel_nm
    offset = centre(density) - zoom * centre(result.density)
    return lambda field: ndimage.affine_transform(
        field, [zoom] * 3, offset, result.density.shape, mode="nearest"
    )


def difference_nm(first: Registered, second: Registered, result: Reconstruction) -> np.ndarray:
    """The first's u less the second's along `result.directions`, whatever their cuts: (k, n1, n2, n3)."""
    turns = np.angle(first.phasors * second.phasors.conj()) / (2 * np.pi)
    return np.tensordot(np.linalg.pinv(result.g @ result.directions.T), turns, 1)


def centre(density: np.ndarray) -> np.ndarray:
    """Of mass, as an index."""
    support = find_support(normalised(density))
    return np.array(ndimage.center_of_mass(density * ndimage.binary_dilation(support, iterations=2)))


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
