"""How far a model is from the counts, and how much of that counting noise explains."""

import numpy as np

# The small count of each loss (see `misfit`): tuned; and just enough to divide by.
DARK_COUNT = {"poisson": 0.3, "amplitude": 1e-6}

_MEANS = np.concatenate([[1e-9], np.geomspace(1e-3, 300, 100)])
_N = np.arange(450)
_POISSON = np.exp(-_MEANS[:, None]) * np.cumprod(
    np.where(_N > 0, _MEANS[:, None] / np.maximum(_N, 1), 1), axis=1
)
_SQUARED_ERROR = (_POISSON * (np.sqrt(_N + 1) - np.sqrt(_MEANS + 1)[:, None]) ** 2).sum(1)
_BY_ROOT = np.interp(np.arange(2000) ** 2 / 1e4, _MEANS, _SQUARED_ERROR).astype(np.float32)


def amplitude_misfit(counts: np.ndarray, expected: np.ndarray) -> tuple[float, float]:
    """The sum of `squared_errors` over that of the counts, and the same for `noise_squares`."""
    photons = counts.sum(dtype=float)
    misfit, noise = squared_errors(counts, expected), noise_squares(expected)
    return float(misfit.sum(dtype=float) / photons), float(noise.sum(dtype=float) / photons)


def count_stiffness(counts: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """The Poisson misfit's second derivative by each voxel's intensity, near its minimum."""
    return gain**2 / (counts + DARK_COUNT["poisson"])


def squared_errors(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """(sqrt(mu + 1) - sqrt(n + 1))^2. Without the ones, lone photons would outweigh the fringes."""
    return np.square(np.sqrt(expected + 1) - np.sqrt(counts + 1))


def noise_squares(expected: np.ndarray) -> np.ndarray:
    """Their mean over Poisson draws from mu."""
    return _BY_ROOT[np.minimum(100 * np.sqrt(expected) + 0.5, len(_BY_ROOT) - 1).astype(np.int16)]
