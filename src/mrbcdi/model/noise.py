"""How far a model is from the counts, and how much of that counting noise explains."""

import numpy as np

_MEANS = np.concatenate([[1e-9], np.geomspace(1e-3, 30, 80)])
_N = np.arange(100)
_POISSON = np.exp(-_MEANS[:, None]) * np.cumprod(
    np.where(_N > 0, _MEANS[:, None] / np.maximum(_N, 1), 1), axis=1
)
_SQUARED_ERROR = (_POISSON * (np.sqrt(_N) - np.sqrt(_MEANS)[:, None]) ** 2).sum(1)


def amplitude_misfit(counts: np.ndarray, expected: np.ndarray) -> tuple[float, float]:
    """sum (sqrt mu - sqrt n)^2 / sum n, and its mean over Poisson draws from mu."""
    photons = counts.sum(dtype=float)
    misfit = np.square(np.sqrt(expected) - np.sqrt(counts)).sum(dtype=float)
    sample = expected[:: 2 * (len(expected) // 400_000) + 1]
    noise = np.interp(sample, _MEANS, _SQUARED_ERROR).mean() * len(expected)
    return float(misfit / photons), float(noise / photons)
