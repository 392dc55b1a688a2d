"""Boxes, and moving a fit from one voxel size to another.

A fit's envelope follows the crystal's shape, which keeps the operator small and the box's faces empty.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..body import normalised, without_specks
from ..config.solver import Epoch
from ..data import OUTSIDE, Fit, Geometry, voxel_axes, voxel_centres
from ..errors import MrbcdiError
from ..model.terms import on_other_box
from ..prepare.noise import PHOTONS, per_photon
from .lift import displacement_for, through_domains
from .steep import without_kinks
from .tuning import TOUCHING

LARGEST_BOX = 320  # the geometry allows a crystal of 256^3 voxels, and this adds its margins
SLACK_VOXELS = 2  # tuned; between the crystal and its envelope
ALPHA_RESET = 2.0  # tuned; an epoch starts with |alpha| below this, so that the surface can still move
UNEVEN, HEADROOM = 1.1, 1.2  # tuned; over the level, and over the densest part
CUBE_ALPHA = 2.0  # the paper's
CUBE_ROOM = 1.32  # the paper leaves 15% to spare, and the autocorrelation shows 13% less than a crystal spans


def voxel_for(epoch: Epoch, geometry: Geometry) -> float:
    coarse, fine = geometry.coarse_voxel_nm, geometry.fine_voxel_nm
    named = {"coarse": coarse, "medium": float(np.sqrt(coarse * fine)), "fine": fine}
    return named[epoch.resolution] if isinstance(epoch.resolution, str) else epoch.resolution


def margin_for(fit: Fit, voxel_nm: float) -> float:
    """From the crystal to its envelope on these voxels, with room for corners that coarser ones rounded."""
    return SLACK_VOXELS * voxel_nm + max(fit.voxel_nm - voxel_nm, 0) / 2


def touches(fit: Fit) -> bool:
    """Whether the crystal presses against its envelope."""
    body = normalised(fit.density) > 0.5
    surface = body & ~ndimage.binary_erosion(body)
    return bool((surface & ~ndimage.binary_erosion(fit.envelope)).sum() >= TOUCHING * surface.sum())


def blank(geometry: Geometry, scans: int, voxel_nm: float, room: float) -> Fit:
    """An unstrained ellipsoid, in an envelope `room` times its size."""
    squares, axes = np.linalg.eigh(geometry.ellipsoid)
    radii = np.sqrt(squares)
    outer = room * radii + voxel_nm
    shape = _box_for(2 * np.linalg.norm(axes * outer, axis=1), voxel_nm)
    x = voxel_centres(shape, voxel_nm) @ axes
    alpha = _alpha(2.5 - 2 * np.linalg.norm(x / radii, axis=-1), np.linalg.norm(x / outer, axis=-1) < 1)
    return _unstrained(alpha, voxel_nm, scans, geometry)


def cube_side(geometry: Geometry, voxel_nm: float) -> int:
    """The side of the paper's bounding box, in voxels."""
    return geometry.box_voxels or int(np.ceil(CUBE_ROOM * geometry.size_nm.max() / voxel_nm))


def cube(geometry: Geometry, scans: int, voxel_nm: float) -> Fit:
    """The paper's start: an unstrained crystal that fills its whole box."""
    shape = _checked(np.full(3, cube_side(geometry, voxel_nm)), voxel_nm)
    return _unstrained(np.full(shape, CUBE_ALPHA, np.float32), voxel_nm, scans, geometry)


def _unstrained(alpha: np.ndarray, voxel_nm: float, scans: int, geometry: Geometry) -> Fit:
    u = np.zeros((3, *alpha.shape), np.float32)
    noise = [float(np.clip(per_photon(scan.noise) or 1, *PHOTONS)) for scan in geometry.sampling]
    return Fit(alpha, u, voxel_nm, [{} for _ in range(scans)], per_photon=noise)


def with_waves(fit: Fit, g: np.ndarray, density: np.ndarray, waves: np.ndarray, envelope: np.ndarray) -> Fit:
    """`fit` with this density, and the displacement that gives these waves their phases."""
    u, turns = np.zeros((3, *density.shape), np.float32), -np.angle(waves) / (2 * np.pi)
    u[:, envelope] = displacement_for(g, turns[:, envelope])
    fit = replace(fit, alpha=_alpha(density / _ceiling(density), envelope), u=u)
    if fit.groups:
        carried = through_domains(u, g, turns, fit.shares > 0.5, density > 0.5, envelope)
        u[:, envelope] = displacement_for(g, g @ carried[:, envelope])
    return fit


def regrid(fit: Fit, g: np.ndarray, voxel_nm: float, margin_nm: float) -> Fit:
    """The same crystal on other voxels, centred in an envelope `margin_nm` wider than it on all sides."""
    pad = int(np.ceil(margin_nm / fit.voxel_nm)) + 2
    body = np.pad(ndimage.binary_fill_holes(without_specks(normalised(fit.density) > 0.35)), pad)
    distance, nearest = ndimage.distance_transform_edt(~body, fit.voxel_nm, return_indices=True)
    x = voxel_centres(body.shape, fit.voxel_nm)[body]
    low, high = x.min(0), x.max(0)
    # Interpolation blurs a fault. With the body's own parity, voxels of the same size need none.
    least = np.array(_box_for(high - low + 2 * margin_nm, voxel_nm))
    shape = _checked(least + (least + np.rint((high - low) / fit.voxel_nm) + 1) % 2, voxel_nm)
    axes = zip(voxel_axes(shape, voxel_nm), (low + high) / 2, body.shape, strict=True)
    matrices = [_cubic((new + middle) / fit.voxel_nm + (old - 1) / 2, old) for new, middle, old in axes]

    def resampled(array: np.ndarray) -> np.ndarray:
        for matrix in matrices:
            array = np.tensordot(array, matrix, (-3, 1))
        return array

    # u may jump by lattice vectors, so it is the waves that are interpolated, continued past the surface.
    u = fit.u[:, *(nearest - pad)]
    waves = resampled(np.exp(-2j * np.pi * np.tensordot(g, u, 1)).astype(np.complex64))
    envelope = ndimage.binary_erosion(np.ones(shape, bool)) & (resampled(distance) < 1.001 * margin_nm)
    density = resampled(np.pad(normalised(fit.density), pad))
    moved = on_other_box(fit, lambda share: resampled(share[*(nearest - pad)]).clip(0, 1))
    return with_waves(
        replace(moved, voxel_nm=voxel_nm), g, density, without_kinks(waves, density > 0.5), envelope
    )


def _ceiling(density: np.ndarray) -> float:
    """What a density over its level may reach in the next descent.

    An even crystal lies at the ceiling, which damps its ripples. One with a denser part gets room above that.
    """
    densest = float(ndimage.uniform_filter(density, 3).max())
    return HEADROOM * densest if densest > UNEVEN else 1


def _alpha(density: np.ndarray, envelope: np.ndarray) -> np.ndarray:
    limit = np.tanh(ALPHA_RESET)
    return np.where(envelope, np.arctanh((2 * density - 1).clip(-limit, limit)), OUTSIDE).astype(np.float32)


def _box_for(size_nm: np.ndarray, voxel_nm: float) -> tuple[int, ...]:
    """The shape of a box that holds this size with a voxel to spare on each side."""
    return _checked(np.ceil(size_nm / voxel_nm) + 2, voxel_nm)


def _checked(shape: np.ndarray, voxel_nm: float) -> tuple[int, ...]:
    if shape.prod() > LARGEST_BOX**3 or shape.min() < 5:
        raise MrbcdiError(
            f"plan: a voxel of {voxel_nm:.3g} nm gives a box of {shape.astype(int).tolist()} voxels; "
            f"it must be at least 5 across and hold at most {LARGEST_BOX}^3"
        )
    return tuple(int(n) for n in shape)


def _cubic(positions: np.ndarray, size: int) -> np.ndarray:
    """The matrix of cubic convolution (Catmull-Rom) from `size` samples to these positions among them."""
    d = np.abs(positions.clip(0, size - 1)[:, None] - np.arange(size))
    weights = np.select([d < 1, d < 2], [1 + d * d * (1.5 * d - 2.5), -0.5 * (d - 1) * (d - 2) ** 2])
    return (weights / weights.sum(1, keepdims=True)).astype(np.float32)
