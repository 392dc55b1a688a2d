"""The error that a wrong model leaves in u, from the part of it that the fit could not absorb.

Disagreement: a flaw moves the phases of N reflections, u takes up three of those N directions, and the
freed waves show the rest. The halves' noise is independent, so the product of their changes is free of it.
Residual: a flaw also changes the pattern in ways that no wave within the crystal can. What the fit absorbs
of it goes with the share of the scan's field of view that the crystal fills.
Refraction: where the counts cannot tell it or the hand, it leaves a known part of u open.
Unmeasured: the priors decide what lies beyond all scans.
"""

import numpy as np
from scipy import ndimage

from ..data import Experiment, Fit
from ..model.terms.refraction import open_variances
from ..result import unmeasured
from ..result.interior import find_interior
from ..result.reconstruction import Reconstruction
from ..solve.assess import leftover

SMOOTHING = 1.0  # voxels; what is finer is the grid's error, and the priors keep it out of u
# Tuned, by leaving each term out of a fit to counts that have its flaw; see benchmarks/instrument.py.
SHOWN = 2 / 3  # of the rms disagreement; the rest is common to the scans, or slow to come out
GATHERED = 3  # the rms error over that of an even spread, since a flaw's pattern resembles the crystal's
CYCLES = 1.3  # of the error across the crystal, for the strain


def model_error(
    result: Reconstruction, experiment: Experiment, fit: Fit, first: np.ndarray, second: np.ndarray
) -> tuple[np.ndarray, float]:
    """The variance of u along each direction in nm^2, and the mean square wavenumber of that error in 1/nm^2.

    `first` and `second` are the changes of the halves' freed phases.
    """
    g, interior = result.g @ result.directions.T, find_interior(result)
    volume = result.support.sum() * result.voxel_nm**3
    filled = np.array([volume * abs(np.linalg.det(scan.steps)) for scan in experiment.scans])
    residual = np.mean(filled * leftover(fit).clip(0))
    variance, wavenumber = GATHERED**2 * residual, (2 * np.pi * CYCLES) ** 2 / volume ** (2 / 3)
    if experiment.spare:
        unseen = np.eye(len(g)) - g @ np.linalg.pinv(g)
        first, second = (
            _smooth(np.tensordot(unseen, change, 1), result, interior) for change in (first, second)
        )
        disagreement = (first * second)[:, interior].sum(0).mean() / np.trace(unseen)
        variance = max(variance, SHOWN**-2 * disagreement)
    variance += (unmeasured.PHASE_SD * unmeasured.unmeasured_share(experiment, fit)) ** 2
    variances = variance * np.diag(np.linalg.inv(g.T @ g)) / (2 * np.pi) ** 2
    variances += open_variances(experiment, fit, np.flip(interior) if result.twin else interior)
    return variances, wavenumber


def _smooth(phases: np.ndarray, result: Reconstruction, interior: np.ndarray) -> np.ndarray:
    """Averaged within the crystal, and without each one's constant, which is free."""
    weight = ndimage.gaussian_filter(result.support * 1.0, SMOOTHING).clip(1e-6)
    phases = ndimage.gaussian_filter(phases * result.support, SMOOTHING, axes=(1, 2, 3)) / weight
    return phases - phases[:, interior].mean(1)[:, None, None, None]
