"""A part of the photons: a random share of them, or those of the voxels that a search needs."""

from dataclasses import replace

import numpy as np

from ..data import Experiment, Fit, Scan, voxel_centres
from ..model.view import BAND

HALVES = (1, 2)
SEARCH_OVERSAMPLING = 1.35  # tuned; of the envelope, which makes it about 1.8 for the crystal
SEARCH_PHOTONS = 30  # tuned; that a search keeps, at least, for each voxel of the envelope


def photon_half(experiment: Experiment, half: int, seed: int) -> Experiment:
    """Half 1 or 2 of the photons, each sent to one by a fair coin. The halves' noise is independent."""
    rng, scans = np.random.default_rng([seed, 2]), []
    for scan in experiment.scans:
        lit, counts = np.flatnonzero((scan.counts > 0) & ~scan.mask), np.zeros(scan.counts.shape, np.float32)
        first = _heads(whole := scan.counts.take(lit), rng)
        counts.put(lit, first if half == 1 else whole - first)
        gain = scan.gain[*(slice(None if stride else 1) for stride in scan.gain.strides)]  # it may be lean
        scans.append(replace(scan, counts=counts, gain=np.broadcast_to(gain / 2, counts.shape)))
    return replace(experiment, scans=scans)


def _heads(counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """`thinned` to a half. Most voxels have few enough photons for the bits of one random word."""
    tossed = counts.clip(max=32).astype(np.uint32)
    heads = np.bitwise_count(rng.integers(2**32, size=len(counts), dtype=np.uint32) >> (32 - tossed))
    heads, left = heads.astype(np.float32), np.flatnonzero(counts != tossed)
    heads[left] += thinned(counts[left] - tossed[left], 0.5, rng)
    return heads


def thinned(counts: np.ndarray, share: np.ndarray | float, rng: np.random.Generator) -> np.ndarray:
    """What is left when each photon is kept with this probability. A correction may have left fractions."""
    whole = counts.astype(np.int64)
    return rng.binomial(whole, share) + (counts - whole) * share


def for_search(scan: Scan, fit: Fit) -> Scan:
    """The frames, rows and columns that just sample the pattern of the fit's envelope."""
    scan, spacings = _within_band(scan, fit)
    spacings *= min(np.cbrt(surplus(scan, fit)), 1)
    indices = []
    for axis, spacing in zip(scan.axes, spacings, strict=True):
        wanted = np.arange(np.floor(axis[0] / spacing), np.ceil(axis[-1] / spacing) + 1) * spacing
        indices.append(np.unique(np.abs(axis - wanted[:, None]).argmin(1)))
    return scan.take(indices)


def surplus(scan: Scan, fit: Fit) -> float:
    """The photons in those voxels, over the photons that a search needs."""
    scan, spacings = _within_band(scan, fit)
    photons = scan.counts[~scan.mask].sum(dtype=float) / spacings.prod()
    return photons / (SEARCH_PHOTONS * np.count_nonzero(fit.envelope))


def _within_band(scan: Scan, fit: Fit) -> tuple[Scan, np.ndarray]:
    """That part of the scan, and the widest spacings of its voxels that still sample the pattern."""
    x = voxel_centres(fit.alpha.shape, fit.voxel_nm)[fit.envelope]
    spacings = np.maximum(1 / (SEARCH_OVERSAMPLING * np.ptp(x @ scan.steps, axis=0)), 1)
    return scan.within(BAND / fit.voxel_nm), spacings
