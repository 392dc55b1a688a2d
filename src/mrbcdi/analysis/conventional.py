"""A conventionally phased scan on the result's grid, so that it can check the result."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..body import normalised, overlap
from ..data import voxel_centres
from ..result.reconstruction import Reconstruction
from ..result.support import depth, find_support, inner_part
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
    """The strains are along the scan's reflection, and NaN outside their own crystal."""

    amplitude: np.ndarray  # over that of the body
    strain: np.ndarray  # with the result's mean, which conventional phasing leaves open
    own_strain: np.ndarray  # the result's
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

    def check(points: np.ndarray) -> Check:
        support = find_support(amplitude := normalised(abs(sampled(points))))
        turn = sampled(points + half_step) * sampled(points - half_step).conj()
        strain = -np.angle(turn * turn.sum().conj()) / (2 * np.pi * length * voxel)
        excess = (strain - own)[inner_part(depth(support & result.sound))]
        strain = np.where(support, strain - excess.mean(), np.nan)
        return Check(amplitude, strain, own, overlap(support, result.support), float(excess.std()))

    return min(check(x), check(-x), key=lambda each: (1 - each.overlap) * each.difference)
