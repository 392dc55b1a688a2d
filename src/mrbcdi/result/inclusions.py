"""Coherent inclusions: compact peaks of dilatation, with the elastic field of a misfitting sphere.

Their strain steps at the interface, so voxels hold only some 70% of it. A sphere that explains the fitted
u is fitted again to u as the counts alone give it, since the priors change its size. Unless those favour a
diffuse interface, the gradient around it is the sphere's own, plus a smoothed remainder. In u, it takes the
place of the first sphere.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement

import numpy as np
from scipy import fft, ndimage, optimize, special

from ..data import voxel_centres
from .features import Fault, Inclusion
from .support import MARGIN_VOXELS, blurred, depth

# Lengths are in voxels. All were chosen on fits of simulated crystals, with and without inclusions.
STANDS_OUT = 8  # a peak of the dilatation, over the median size of its ripples
MOST = 40
REACH, PATCH = 5.5, 24  # of the comparison, and of the periodic box that the model is computed in
FEWEST = 100  # voxels in the comparison; in fewer, a sphere and the background's 20 terms explain noise too
BLUR = 0.5  # of both sides of the comparison, since the scans hardly reach the band's edge
LEFT = 0.4  # the share of the squared u that a sphere may leave unexplained
RADII = (0.8, 4.0)  # a smaller one's size cannot be told from its strain, and the voxels hold a larger one
LARGEST_SURFACE = 4 * np.pi * RADII[1] ** 2
DIFFUSE = 0.05  # of what the sharp sphere leaves; a diffuse one must leave this much less to be preferred
INTERFACE = 0.08  # the error of its position
ZONE = 3  # around it, where the gradient is replaced

# On the patch's spectrum: the wavevectors, their sizes, and the factor from a dilatation to the voxels' u.
_AXES = [2 * np.pi * k for k in (fft.fftfreq(PATCH), fft.fftfreq(PATCH), fft.rfftfreq(PATCH))]
_K = np.array(np.meshgrid(*_AXES, indexing="ij"))
_SIZES = np.linalg.norm(_K, axis=0).clip(1e-3)
_TO_U = -1j * _K / _SIZES**2 * np.exp(-(_SIZES**2) / 24) * (np.pi > _SIZES)
_DISTINCT, _WHICH = np.unique(_SIZES, return_inverse=True)


@dataclass(frozen=True)
class _Sphere:
    centre: np.ndarray  # from the peak
    radius: float
    strain: float
    left: float  # see `LEFT`


def find_inclusions(
    u: np.ndarray,
    differences: np.ndarray,
    freed_change: Callable[[], np.ndarray],
    directions: np.ndarray,
    sound: np.ndarray,
    voxel_nm: float,
) -> tuple[list[Inclusion], np.ndarray]:
    """They, and what u lacks of them, which fades out towards the reach's end.

    From u along `directions`, its central differences, and how u changes when freed from the priors.
    """
    inner, x, found = depth(sound) > MARGIN_VOXELS, voxel_centres(sound.shape, 1), []
    fitted, lacking = blurred(u / voxel_nm, BLUR, sound), np.zeros(u.shape)
    change = cache(lambda: blurred(freed_change() / voxel_nm, BLUR, sound))
    for peak in _peaks(np.tensordot(directions, differences, 2), inner):
        near = inner & (np.linalg.norm(x - x[*peak], axis=-1) < REACH)
        places = np.argwhere(near) - peak
        if len(places) < FEWEST or (held := _best_sphere(fitted[:, near], places, directions)).left > LEFT:
            continue
        free = fitted[:, near] + change()[:, near]
        sharp, diffuse = (_best_sphere(free, places, directions, sharp) for sharp in (True, False))
        if RADII[0] < sharp.radius < RADII[1] and sharp.left < min(1.5 * LEFT, diffuse.left / (1 - DIFFUSE)):
            centre_nm = (x[*peak] + sharp.centre) * voxel_nm
            found.append(Inclusion(centre_nm.tolist(), sharp.radius * voxel_nm, sharp.strain))
            spheres = directions @ _difference(sharp, held, places)
            # The spheres say nothing of the background, so it changes as the freed u does.
            background = _background(places)
            whole = spheres + (change()[:, near] - spheres) @ background @ background.T
            lacking[:, near] += voxel_nm * whole * ((REACH - np.linalg.norm(places, axis=1)) / 2).clip(0, 1)
    return found, lacking


def with_inclusions(
    gradient: np.ndarray,
    differences: np.ndarray,
    inclusions: list[Inclusion],
    directions: np.ndarray,
    sound: np.ndarray,
    voxel_nm: float,
) -> np.ndarray:
    """`gradient` with their sharp interfaces."""
    rest, exact, zone = differences.copy(), np.zeros(gradient.shape), np.zeros_like(sound)
    for inclusion in inclusions:
        offsets = (voxel_centres(sound.shape, voxel_nm) - inclusion.centre_nm) / voxel_nm
        radius, patch = inclusion.radius_nm / voxel_nm, np.abs(offsets).max(-1) < PATCH // 2 - 2
        places = np.floor(offsets[patch] - offsets[patch][0] % 1 + 0.5).astype(int)
        u = _band_limited_u(places[0] - offsets[patch][0], radius, _waves(PATCH // 2))
        held = np.stack([np.roll(u, -1, axis) - np.roll(u, 1, axis) for axis in (1, 2, 3)], 1) / 2
        rest[..., patch] -= inclusion.strain * np.tensordot(directions, held[:, :, *places.T], 1)
        exact[..., patch] += inclusion.strain * np.tensordot(directions, _exact(offsets[patch], radius), 1)
        rest[..., patch] -= inclusion.strain * _mean_strain(radius) * directions[..., None]
        zone |= sound & (np.linalg.norm(offsets, axis=-1) < radius + ZONE)
    return np.where(zone, exact + blurred(rest, 1, sound), gradient) if inclusions else gradient


def is_interface(fault: Fault, sphere: Inclusion) -> bool:
    """Whether what seems a fault can be the steep phases at this inclusion."""
    inside = math.dist(fault.centre_nm, sphere.centre_nm) < sphere.radius_nm
    return inside and fault.area_nm2 < 4 * np.pi * sphere.radius_nm**2


def _peaks(dilatation: np.ndarray, inner: np.ndarray) -> np.ndarray:
    size = np.abs(blurred(dilatation, 1, inner) - blurred(dilatation, 2, inner)) * inner
    usual = np.median(size[inner]) if inner.any() else 0
    peaks = (size == ndimage.maximum_filter(size, 5)) & (size > STANDS_OUT * usual)
    return np.argwhere(peaks)[np.argsort(-size[peaks])[:MOST]]


def _background(places: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span the cubic polynomials."""
    powers = combinations_with_replacement([np.ones(len(places)), *places.T], 3)
    return np.linalg.qr(np.prod(list(powers), axis=1).T)[0]


def _best_sphere(u: np.ndarray, places: np.ndarray, directions: np.ndarray, sharp: bool = True) -> _Sphere:
    """Beside any background."""
    background, waves = _background(places), _waves(np.abs(places).max(), BLUR)

    def local(field: np.ndarray) -> np.ndarray:
        return (field - field @ background @ background.T).ravel()

    def fitted(unknowns: np.ndarray) -> tuple[np.ndarray, float]:
        model = local(directions @ _band_limited_u(unknowns[:3], unknowns[3], waves, sharp)[:, *places.T])
        strain = float(model @ wanted / max(model @ model, 1e-30))
        return (wanted - strain * model) / max(np.linalg.norm(wanted), 1e-30), strain

    wanted, limits = local(u), ([-2, -2, -2, 0.3], [2, 2, 2, 2 * RADII[1]])
    best = optimize.least_squares(
        lambda p: fitted(p)[0], [0.1, 0.1, 0.1, 1.7], bounds=limits, ftol=1e-4, max_nfev=12
    )
    return _Sphere(best.x[:3], float(best.x[3]), fitted(best.x)[1], 2 * best.cost)


def _difference(sharp: _Sphere, held: _Sphere, places: np.ndarray) -> np.ndarray:
    """The first's exact u less the second's as voxels hold it."""
    offsets = (places - sharp.centre).T
    exact = offsets * (sharp.radius / np.linalg.norm(offsets, axis=0).clip(sharp.radius)) ** 3
    voxels = _band_limited_u(held.centre, held.radius, _waves(np.abs(places).max()))[:, *places.T]
    return sharp.strain * exact - held.strain * voxels


def _mean_strain(radius: float) -> float:
    """Over the patch, for a strain of 1. A periodic u has none."""
    return 4 / 3 * np.pi * (radius / PATCH) ** 3


def _waves(reach: int, blur: float = 0) -> np.ndarray:
    """The blurred inverse DFT along one axis of the patch, to the places 0 to `reach` and `-reach` to -1."""
    waves = ndimage.gaussian_filter(fft.ifft(np.eye(PATCH)), blur, axes=0, mode="wrap")
    return waves[np.r_[: reach + 1, -reach:0]]


def _band_limited_u(centre: np.ndarray, radius: float, waves: np.ndarray, sharp: bool = True) -> np.ndarray:
    """As a fit's voxels hold it, for a strain of 1. The diffuse sphere's dilatation is a Gaussian."""
    z = _DISTINCT * radius
    form = 3 * (np.sin(z) - z * np.cos(z)) / z**3 if sharp else np.exp(-(z**2) / 10)
    a, b, c = (waves[:, : len(k)] * np.exp(-1j * x * k) for x, k in zip(centre, _AXES, strict=True))
    c[:, 1:] *= 2  # for the half of the spectrum that is left out
    spectrum = _TO_U * (4 * np.pi * radius**3 * form)[_WHICH]
    return (b @ (a @ spectrum.reshape(3, PATCH, -1)).reshape(3, len(a), PATCH, -1) @ c.T).real


def _exact(offsets: np.ndarray, radius: float) -> np.ndarray:
    """The gradient for a strain of 1. A point that may lie inside or outside gets the mean of both."""
    distance, eye = np.linalg.norm(offsets, axis=1).clip(1e-9), np.eye(3)[..., None]
    outside = (radius / distance).clip(0, 1) ** 3 * (eye - 3 * offsets.T[:, None] * offsets.T / distance**2)
    return outside + special.ndtr((radius - distance) / INTERFACE) * (eye - outside)
