"""How far a model is from the counts, and how much of that counting noise explains."""

import numpy as np

_MEANS = np.concatenate([[1e-9], np.geomspace(1e-3, 300, 100)])
_N = np.arange(450)
_POISSON = np.exp(-_MEANS[:, None]) * np.cumprod(
    np.where(_N > 0, _MEANS[:, None] / np.maximum(_N, 1), 1), axis=1
)
_SQUARED_ERROR = (_POISSON * (np.sqrt(_N + 1) - np.sqrt(_MEANS + 1)[:, None]) ** 2).sum(1)


def amplitude_misfit(counts: np.ndarray, expected: np.ndarray) -> tuple[float, float]:
    """sum (sqrt(mu + 1) - sqrt(n + 1))^2 / sum n, and its mean over Poisson draws from mu.

    Without the ones, lone photons in the dark would outweigh the fringes.
    """
    photons = counts.sum(dtype=float)
    misfit = np.square(np.sqrt(expected + 1) - np.sqrt(counts + 1)).sum(dtype=float)
    sample = expected[:: 2 * (len(expected) // 400_000) + 1]
    noise = np.interp(sample, _MEANS, _SQUARED_ERROR).mean() * len(expected)
    return float(misfit / photons), float(noise / photons)


def excess_squares(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Each voxel's part of that misfit, less its mean from noise, in photons."""
    table = np.interp(np.arange(2000) ** 2 / 1e4, _MEANS, _SQUARED_ERROR).astype(np.float32)
    noise = table[np.minimum(100 * np.sqrt(expected) + 0.5, 1999).astype(np.intp)]
    return np.square(np.sqrt(expected + 1) - np.sqrt(counts + 1)) - noise
