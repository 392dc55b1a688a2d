"""Smoothing out the kinks that coarser voxels leave where a phase is too steep for them.

A descent keeps those, since it takes them for cores and faults.
"""

import numpy as np
from scipy import ndimage

from ..body import kinks, normalised, phase_steps
from ..config.solver import Epoch
from ..data import BOX, Fit, Geometry

# All tuned.
REACH = 2  # voxels over which a slope is averaged
STEEP, STEADY = 1.2, 0.5  # radians per voxel; and the mean step's modulus, which is lower around a core
SWEEPS = 30
MOST_KINKS = 50  # voxels, in a fit that can be trusted


def without_kinks(waves: np.ndarray, solid: np.ndarray) -> np.ndarray:
    """Each reflection's wave, with the kinks in steep parts bent to the slope around them."""
    loose = ndimage.binary_dilation(steep_kinks(waves, solid)) & solid
    if not loose.any():
        return waves
    phasors, places, neighbours = _unit(waves), np.flatnonzero(loose), []
    index = np.arange(loose.size).reshape(loose.shape)
    for axis in BOX:
        link = (_mean_step(phasors, solid, axis) * (solid & np.roll(solid, -1, axis))).reshape(len(waves), -1)
        ahead, behind = (np.roll(index, step, axis).take(places) for step in (-1, 1))
        neighbours += [(ahead, np.sign(link[:, places]).conj()), (behind, np.sign(link[:, behind]))]
    flat = phasors.reshape(len(waves), -1)
    for _ in range(SWEEPS):
        flat[:, places] = _unit(flat[:, places] + sum(flat[:, at] * link for at, link in neighbours))
    return np.where(loose, flat.reshape(waves.shape), waves)


def count_kinks(fit: Fit, g: np.ndarray) -> int:
    """The voxels that are kinked where a phase is steep."""
    waves = np.exp(2j * np.pi * np.tensordot(g, fit.u, 1))
    return int(steep_kinks(waves, normalised(fit.density) > 0.5).sum())


def for_steep_phase(fit: Fit, g: np.ndarray, geometry: Geometry) -> Epoch | None:
    """A long epoch, if the fit is kinked or its phase spreads so far that the wave's mean is under a half.

    Kinks call for twice as many voxels, unless the user has set their size.
    """
    waves, kinked = np.exp(2j * np.pi * g @ fit.u[:, normalised(fit.density) > 0.5]), count_kinks(fit, g) > 0
    if not (kinked or np.abs(waves.mean(1)).min() < 0.5):
        return None
    voxels = 2 if kinked and not geometry.voxel_is_given else 1
    return Epoch(resolution=geometry.fine_voxel_nm / np.cbrt(voxels), iterations=150, step_phase=0.06)


def steep_kinks(waves: np.ndarray, solid: np.ndarray) -> np.ndarray:
    turns = np.angle(waves) / (2 * np.pi)
    largest = [[np.abs(phase_steps(own, solid, axis)[0]).max() for axis in range(3)] for own in turns]
    sloped = np.linalg.norm(largest, axis=1) > STEEP  # no mean of the steps is steeper than they are
    if not (sloped.any() and (kinked := np.any([kinks(own, solid) for own in turns], axis=0)).any()):
        return np.zeros_like(solid)
    phasors = _unit(waves[sloped])
    steps = np.array([_mean_step(phasors, solid, axis) for axis in BOX])
    steep = (np.linalg.norm(np.angle(steps), axis=0) > STEEP) & (np.abs(steps).min(0) > STEADY)
    return kinked & ndimage.binary_dilation(steep.any(0) & solid, iterations=REACH)


def _mean_step(phasors: np.ndarray, solid: np.ndarray, axis: int) -> np.ndarray:
    """The factor from a voxel to the next, averaged around each."""
    linked = (solid & np.roll(solid, -1, axis)).astype(np.float32)
    steps = np.roll(phasors, -1, axis) * phasors.conj() * linked
    return _averaged(steps) * (1 / _averaged(linked).clip(1e-6))


def _averaged(field: np.ndarray) -> np.ndarray:
    return ndimage.gaussian_filter(field, REACH, axes=(-3, -2, -1))


def _unit(waves: np.ndarray) -> np.ndarray:
    return np.where(waves == 0, 1, np.sign(waves)).astype(np.complex64, copy=False)
