"""Keeping the best of several fits, and noting whether another found the same crystal."""

from dataclasses import replace

import numpy as np
from scipy import fft

from ..data import Experiment, Fit, voxel_centres
from ..model.terms import inverted
from .assess import is_clearly_worse, leftover
from .tuning import COARSE, FOUND, SAME


def keep_best(experiment: Experiment, fits: list[Fit]) -> Fit:
    best, *others = sorted(fits, key=_rank)
    others = [other for other in others if other.uneven or not best.uneven]  # an even one misses too much
    confirmed = best.confirmed or any(likeness(best, other, experiment.g) > SAME for other in others[:3])
    attempts = sorted(excess for fit in fits for excess in fit.attempts or [fit.excess])
    return replace(best, attempts=attempts, confirmed=confirmed)


def _rank(fit: Fit) -> float:
    """With domains or an uneven density, a fit must halve the excess.

    A domain can take up a part of a second crystal's peak, but leaves that scan far from its counts.
    """
    if not (fit.groups or fit.uneven):
        return fit.excess
    worst = leftover(fit).max()
    return 2 * (worst if worst > FOUND else abs(fit.excess))


def is_as_good(fit: Fit, other: Fit, g: np.ndarray) -> bool:
    """Whether it is the same crystal and no worse, or clearly better."""
    better, worse = is_clearly_worse(other, fit), fit.excess > 1.25 * max(other.excess, 0) + COARSE
    return not worse and (better or likeness(fit, other, g) > SAME)


def came_no_closer(fits: list[Fit], last: int) -> bool:
    """Whether so many of the last attempts have lowered the excess by under a tenth."""
    before, since = ([fit.excess for fit in part] for part in (fits[:-last], fits[-last:]))
    return min(since) > 0.9 * min(before, default=np.inf)


def in_hand_of(reference: Fit, fit: Fit, g: np.ndarray) -> Fit:
    return inverted(fit) if is_inverted(reference, fit, g) else fit


def likeness(first: Fit, second: Fit, g: np.ndarray) -> float:
    """The correlation of the two fits' waves in their least alike reflection, at the best shift and image."""
    return max(_likenesses(first, second, g))


def is_inverted(reference: Fit, fit: Fit, g: np.ndarray) -> bool:
    as_it_is, turned = _likenesses(reference, fit, g)
    return turned > as_it_is + 1e-3  # a crystal that is its own image gives less


def _likenesses(first: Fit, second: Fit, g: np.ndarray) -> list[float]:
    """That of the second as it is, and that of its inverted image."""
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
        shifts = shift + np.linspace(-0.5, 0.5, 5)
        kernel = np.exp(2j * np.pi * np.outer(fft.fftfreq(size), shifts)) / size
        spectra = np.tensordot(spectra, kernel, (1, 0))
    correlations = np.abs(spectra).reshape(len(spectra), -1)
    return float(correlations[:, correlations.sum(0).argmax()].min())
