"""A conventionally phased scan on the result's grid, so that it can check the result."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..body import normalised, overlap
from ..data import voxel_centres
from ..result.reconstruction import Reconstruction
from ..result.support import depth, extended, find_support, inner_part
from ..uncertainty.register import centre


@dataclass(frozen=True)
class Retrieved:
    """One scan's wave, centred. Voxel m of a box of shape n lies at `basis @ (m - (n - 1) / 2)`.

    The axes are the paper's i, j and k: the last is conjugate to the rocking step.
    """

    name: str
    hkl: np.ndarray
    g: np.ndarray
    amplitude: np.ndarray
    phase: np.ndarray  # -2 pi g.u plus a constant, or the inverted image's
    basis: np.ndarray  # columns, nm; in general not orthogonal
    misfit: float  # sum (|F| - sqrt I)^2 / sum I


@dataclass(frozen=True)
class Retrieval:
    scans: list[Retrieved]


@dataclass(frozen=True)
class Check:
    """Each field is the result's and then the conventional one. Phase and strain are NaN outside.

    Conventional phasing leaves a ramp of the phase open, so that and the mean strain are the result's.
    """

    amplitude: np.ndarray  # over that of the body
    phase: np.ndarray
    strain: np.ndarray  # along the scan's reflection
    overlap: float  # of the two shapes
    difference: float  # rms, between the strains in the interior of both


def checked(scan: Retrieved, result: Reconstruction) -> Check:
    """In the hand that is more like the result, by its shape and its strain."""
    steps, voxel = np.linalg.norm(scan.basis, axis=0), result.voxel_nm
    # A voxel of the result is a mean over its volume.
    blur = np.sqrt((voxel**2 / steps**2 - 1).clip(0) / 12)
    wave = ndimage.gaussian_filter(scan.amplitude * np.exp(1j * scan.phase), blur)
    wave = ndimage.spline_filter(wave, output=complex)
    x = voxel_centres(result.support.shape, voxel)
    x -= (centre(result.density) - (np.array(result.support.shape) - 1) / 2) * voxel
    middle, length = centre(abs(scan.amplitude)), np.linalg.norm(scan.g)

    def sampled(points: np.ndarray) -> np.ndarray:
        at = np.moveaxis(points @ np.linalg.inv(scan.basis).T + middle, -1, 0)
        return ndimage.map_coordinates(wave, at, prefilter=False)

    along, half_step = result.directions @ scan.g / length, scan.g / length * voxel / 2
    own = np.where(result.sound, np.einsum("a,b,ab...->...", along, along, result.projected_strain), np.nan)

    own_phase = -2 * np.pi * length * np.tensordot(along, result.marked(result.projected_displacement), 1)
    carried_on = np.nan_to_num(extended(own_phase, result.support))

    def check(hand: int) -> Check:
        wave, ahead, behind = (sampled(hand * x + step) for step in (0, half_step, -half_step))
        support = find_support(amplitude := normalised(abs(wave)))
        inner, turn = inner_part(depth(support & result.sound)), ahead * behind.conj()
        strain = -np.angle(turn * turn.sum().conj()) / (2 * np.pi * length * voxel)
        excess = (strain - own)[inner]
        phase = carried_on + _levelled(abs(wave) * np.exp(1j * (hand * np.angle(wave) - carried_on)), inner)
        return Check(
            np.array([normalised(result.density), amplitude]),
            np.where([result.support, support], [own_phase, phase], np.nan),
            np.array([own, np.where(support, strain - excess.mean(), np.nan)]),
            overlap(support, result.support),
            float(excess.std()),
        )

    return min(check(1), check(-1), key=lambda each: (1 - each.overlap) * each.difference)


def _levelled(wave: np.ndarray, within: np.ndarray) -> np.ndarray:
    """Its phase, without the ramp and the constant that it has there."""
    inner = wave * within
    slopes = [np.angle(np.vdot(inner, np.roll(inner, -1, axis))) for axis in range(3)]
    wave = wave * np.exp(-1j * np.tensordot(slopes, np.indices(wave.shape), 1))
    return np.angle(wave * wave[within].sum().conj())
