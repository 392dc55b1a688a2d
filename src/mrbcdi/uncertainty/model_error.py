"""The error that a wrong model leaves in u, from the part of it that the fit could not absorb.

Disagreement: a flaw moves the phases of N reflections, u takes up three of those N directions, and the
freed waves show the rest. The halves' noise is independent, so the product of their changes is free of it.
Residual: a flaw also changes the pattern in ways that no wave within the crystal can; see `result.absorbed`.
Refraction: where the counts cannot tell it or the hand, it leaves a known part of u open.
Unmeasured: the priors decide what lies beyond all scans.
"""

import numpy as np
from scipy import ndimage

from ..data import Experiment, Fit
from ..model.terms.refraction import open_variances
from ..result import unmeasured
from ..result.absorbed import absorbed
from ..result.interior import find_interior
from ..result.reconstruction import Reconstruction

SMOOTHING = 1.0  # voxels; what is finer is the grid's error, and the priors keep it out of u
# Tuned, by leaving each term out of a fit to counts that have its flaw; see benchmarks/instrument.py.
SHOWN = 2 / 3  # of the rms disagreement; the rest is common to the scans, or slow to come out
CYCLES = 1.3  # of the error across the crystal, for the strain
REFRACTION_CYCLES = 2.2  # more, since a path's length has creases; see benchmarks/grades.py


def model_error(
    result: Reconstruction, experiment: Experiment, fit: Fit, first: np.ndarray, second: np.ndarray
) -> tuple[np.ndarray, float]:
    """The variance of u along each direction in nm^2, and the mean square wavenumber of that error in 1/nm^2.

    `first` and `second` are the changes of the halves' freed phases.
    """
    g, interior = result.g @ result.directions.T, find_interior(result)
    volume = result.support.sum() * result.voxel_nm**3
    as_fitted = np.flip if result.twin else np.asarray
    flaws = absorbed(experiment, fit, as_fitted(result.support))
    variance, per_cycle = flaws.rad**2, 2 * np.pi / np.cbrt(volume)
    if experiment.spare:
        unseen = np.eye(len(g)) - g @ np.linalg.pinv(g)
        first, second = (
            _smooth(np.tensordot(unseen, change, 1), result, interior) for change in (first, second)
        )
        disagreement = (first * second)[:, interior].sum(0).mean() / np.trace(unseen)
        variance = max(variance, SHOWN**-2 * disagreement)
    variance += (unmeasured.PHASE_SD * unmeasured.unmeasured_share(experiment, fit)) ** 2
    variances = variance * np.diag(np.linalg.inv(g.T @ g)) / (2 * np.pi) ** 2
    refracted = open_variances(experiment, fit, as_fitted(interior))
    wavenumbers = max(CYCLES * per_cycle, flaws.wavenumber), REFRACTION_CYCLES * per_cycle
    weights = np.array([variances.sum(), refracted.sum()]).clip(1e-30)
    return variances + refracted, float(np.average(np.square(wavenumbers), weights=weights))


def _smooth(phases: np.ndarray, result: Reconstruction, interior: np.ndarray) -> np.ndarray:
    """Averaged within the crystal, and without each one's constant, which is free."""
    weight = ndimage.gaussian_filter(result.support * 1.0, SMOOTHING).clip(1e-6)
    phases = ndimage.gaussian_filter(phases * result.support, SMOOTHING, axes=(1, 2, 3)) / weight
    return phases - phases[:, interior].mean(1)[:, None, None, None]
