"""Counts that a descent does not see, and the one rule by which they decide.

More freedom must lower their misfit by `GAIN`. Any other choice must lead by `SIGMA` standard errors.
"""

import numpy as np

from ..data import Experiment, Scan
from .fitting import Fitting
from .trial import Trial
from .tuning import GAIN, WITHHELD


def withhold(experiment: Experiment, fitting: Fitting) -> Experiment:
    """With random blocks masked as well. A narrower one than a fringe could be copied from its neighbours."""
    rng = np.random.default_rng([fitting.seed, 3])
    pairs = zip(experiment.scans, fitting.geometry.sampling, strict=True)
    return experiment.masked([_blocks(scan, sampling.oversampling, rng) for scan, sampling in pairs])


def _blocks(scan: Scan, fringes: list[float], rng: np.random.Generator) -> np.ndarray:
    """None that holds over a hundredth of the photons, since it would outweigh all others."""
    photons, sides = scan.unmasked()[0], np.rint(fringes).clip(1).astype(int)
    for axis, side in enumerate(sides):
        photons = np.add.reduceat(photons, np.arange(0, photons.shape[axis], side), axis)
    chosen = (rng.random(photons.shape) < WITHHELD) & (photons < 0.01 * photons.sum())
    return chosen[np.ix_(*(np.arange(n) // side for n, side in zip(scan.mask.shape, sides, strict=True)))]


def gains(before: Trial, after: Trial) -> bool:
    return before.rise_from(after) > GAIN


def lead_sigma(worse: np.ndarray, better: np.ndarray) -> float:
    """By how many standard errors the second of two `Trial.misfits` is the lower.

    Errors of the model are alike within a frame, so it is the frames that count as independent.
    """
    return float((worse - better).sum() / max(np.linalg.norm(worse - better), 1e-9))
