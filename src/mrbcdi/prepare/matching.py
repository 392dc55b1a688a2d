"""Where another program's reconstruction lies in the sample frame.

Its grid is conjugate to a scan's frames, rows and columns. But its file does not say in which order, which
way round, or how it was cropped and binned. So those are found by matching its pattern to the counts.
"""

from itertools import permutations, product
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize

from ..data import Scan, voxel_axes

SOLID = 0.2  # of the largest amplitude, as shrinkwrap has it
MOST_VOXELS = 40  # along each axis, of the object and of the pattern that are compared
WIDTHS = np.geomspace(0.05, 0.7, 100)  # that are tried for the object, over the scan's field of view
CONTRAST = 0.25  # the power of the intensities that are compared, which lets the fringes count
REFINED = 3  # of the 48 ways to lie


class Match(NamedTuple):
    correlation: float
    wave: np.ndarray
    voxel: np.ndarray  # columns: the wave's steps, in nm


def trimmed(wave: np.ndarray) -> np.ndarray:
    """Cut down to the crystal, which may lie across the array's faces, and without its phase's ramp."""
    for axis in range(3):
        filled = np.moveaxis(abs(wave) > SOLID * abs(wave).max(), axis, 0).sum((1, 2))
        middle = np.angle(filled @ np.exp(2j * np.pi * np.arange(len(filled)) / len(filled))) / (2 * np.pi)
        shift = round(len(filled) * (0.5 - middle)) * bool(filled[0] and filled[-1] and not filled.all())
        first, last = np.flatnonzero(np.roll(filled, shift))[[0, -1]]
        wave = np.roll(wave, shift, axis).take(range(first, last + 1), axis)
    wave = np.pad(wave, 1)
    slopes = [np.angle(np.vdot(wave, np.roll(wave, -1, axis))) for axis in range(3)]
    wave = wave * np.exp(-1j * np.tensordot(slopes, np.indices(wave.shape), 1))
    zoom = np.minimum(MOST_VOXELS / np.array(wave.shape), 1)
    return ndimage.zoom(ndimage.gaussian_filter(wave, 0.4 * (1 / zoom - 1)), zoom, order=1).astype(
        np.complex64
    )


def match(wave: np.ndarray, scan: Scan, band: float) -> Match:
    """Of a `trimmed` wave to the counts within `band` of the peak."""
    scan = scan.within(band)
    intensity = np.divide(scan.counts, scan.gain, out=np.zeros(scan.mask.shape), where=~scan.mask)
    profiles = [np.moveaxis(intensity, axis, 0).sum((1, 2)) for axis in range(3)]
    axes = [axis - np.average(axis, weights=each) for axis, each in zip(scan.axes, profiles, strict=True)]
    some = tuple(slice(None, None, 1 + len(axis) // MOST_VOXELS) for axis in axes)
    used, places = ~scan.mask[some], voxel_axes(wave.shape, 1)

    def correlation(order: tuple[int, ...], cycles: np.ndarray) -> float:
        field = wave.transpose(order)
        for own, per_voxel, axis, part in zip(order, cycles, axes, some, strict=True):
            field = np.tensordot(field, _kernel(per_voxel * places[own], axis[part]), (0, 0))
        return _correlation(abs(field[used]) ** 2, intensity[some][used])

    best = {
        (own, axis, sign): _best_scale(wave, own, sign * axes[axis], profiles[axis]) * sign
        for own, axis, sign in product(range(3), range(3), (1, -1))
    }
    ways = [
        (order, np.array([best[key] for key in zip(order, range(3), signs, strict=True)]))
        for order, signs in product(permutations(range(3)), product((1, -1), repeat=3))
    ]

    def refined(order: tuple[int, ...], cycles: np.ndarray) -> Match:
        options = {"initial_simplex": 0.05 * np.eye(4, 3), "xatol": 0.005, "maxfev": 100}
        found = optimize.minimize(
            lambda x: -correlation(order, cycles * np.exp(x)),
            np.zeros(3),
            method="Nelder-Mead",
            options=options,
        )
        return Match(
            -found.fun, wave.transpose(order), np.linalg.inv(scan.steps.T) * cycles * np.exp(found.x)
        )

    ways.sort(key=lambda way: -correlation(*way))
    return max((refined(*way) for way in ways[:REFINED]), key=lambda each: each.correlation)


def _best_scale(wave: np.ndarray, own: int, axis: np.ndarray, profile: np.ndarray) -> float:
    """The cycles per voxel and step with which one axis of the wave gives this profile of the counts."""
    lines = np.moveaxis(wave, own, 0).reshape(wave.shape[own], -1)
    products, places = lines @ lines.conj().T, voxel_axes(wave.shape, 1)[own]

    def fit(cycles: float) -> float:
        kernel = _kernel(cycles * places, axis)
        return _correlation(abs((kernel * (products @ kernel.conj())).sum(0)), profile)

    return max(WIDTHS / len(places), key=fit)


def _kernel(cycles: np.ndarray, axis: np.ndarray) -> np.ndarray:
    return np.exp(-2j * np.pi * np.outer(cycles, axis)).astype(np.complex64)


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.corrcoef(first**CONTRAST, second**CONTRAST)[0, 1])
