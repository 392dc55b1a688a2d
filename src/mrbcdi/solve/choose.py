"""Keeping the best of several fits, and noting whether another found the same crystal."""

from dataclasses import replace

import numpy as np
from scipy import fft

from ..data import Experiment, Fit, voxel_centres

SAME = 0.95  # tuned; the `likeness` above which two fits show one crystal
UNDECIDED = 1e-3  # of likeness; a crystal that is its own twin gives less
FOR_DOMAINS = 2  # the factor on the excess by which a fit with domains must beat one without
LOST = 0.03  # tuned; the excess of a fit, or of a scan in it, that has not found the crystal
UPSAMPLING = 4  # shifts to within an eighth of a voxel leave identical fits well above `SAME`


def keep_best(experiment: Experiment, fits: list[Fit]) -> Fit:
    best, *others = sorted(fits, key=_rank)
    confirmed = best.confirmed or any(likeness(best, other, experiment.g) > SAME for other in others[:3])
    attempts = sorted(excess for fit in fits for excess in fit.attempts or [fit.excess])
    return replace(best, attempts=attempts, confirmed=confirmed)


def _rank(fit: Fit) -> float:
    """A domain can take up a part of a second crystal's peak, but leaves that scan far from its counts."""
    if not fit.groups:
        return fit.excess
    worst = fit.excesses().max()
    return FOR_DOMAINS * (worst if worst > LOST else abs(fit.excess))


def likeness(first: Fit, second: Fit, g: np.ndarray) -> float:
    """The correlation of the two fits' waves in their least alike reflection, at the best shift and twin."""
    return max(_likenesses(first, second, g))


def is_inverted(reference: Fit, fit: Fit, g: np.ndarray) -> bool:
    direct, inverted = _likenesses(reference, fit, g)
    return inverted > direct + UNDECIDED


def _likenesses(first: Fit, second: Fit, g: np.ndarray) -> list[float]:
    """That of the second as it is, and that of its twin."""
    shape = [
        fft.next_fast_len(max(sides) + 2) for sides in zip(first.alpha.shape, second.alpha.shape, strict=True)
    ]
    ours, theirs = (
        fft.fftn(_waves(fit, g).astype(np.complex64), shape, (1, 2, 3)) for fit in (first, second)
    )
    return [_aligned(ours * other) for other in (theirs.conj(), theirs)]


def _waves(fit: Fit, g: np.ndarray) -> np.ndarray:
    x = voxel_centres(fit.alpha.shape, fit.voxel_nm)
    turns = np.tensordot(g, fit.u, 1) - np.tensordot(fit.offsets, x, (1, 3))
    seen = fit.density * fit.shares
    return seen / np.sqrt(np.square(seen).sum((1, 2, 3), keepdims=True)) * np.exp(-2j * np.pi * turns)


def _aligned(spectra: np.ndarray) -> float:
    """The least correlation at the sub-voxel shift where their sum is largest."""
    whole = np.abs(fft.ifftn(spectra, axes=(1, 2, 3))).sum(0)
    for shift, size in zip(np.unravel_index(whole.argmax(), whole.shape), whole.shape, strict=True):
        shifts = shift + np.linspace(-0.5, 0.5, UPSAMPLING + 1)
        kernel = np.exp(2j * np.pi * np.outer(fft.fftfreq(size), shifts)) / size
        spectra = np.tensordot(spectra, kernel, (1, 0))
    correlations = np.abs(spectra).reshape(len(spectra), -1)
    return float(correlations[:, correlations.sum(0).argmax()].min())
