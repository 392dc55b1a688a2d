"""How far a model is from the counts, and how much of that counting noise explains."""

import numpy as np
import torch
from torch import Tensor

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
    n, mu = (torch.tensor(part, dtype=torch.float32) for part in (counts, expected))
    return float(squared_errors(n, mu).sum() / n.sum()), float(noise_squares(mu).sum() / n.sum())


def count_stiffness(counts: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """The Poisson misfit's second derivative by each voxel's intensity, near its minimum."""
    return gain**2 / (counts + DARK_COUNT["poisson"])


def squared_errors(counts: Tensor, expected: Tensor) -> Tensor:
    """(sqrt(mu + 1) - sqrt(n + 1))^2. Without the ones, lone photons would outweigh the fringes."""
    return ((expected + 1).sqrt_() - (counts + 1).sqrt_()).square_()


def noise_squares(expected: Tensor) -> Tensor:
    """Their mean over Poisson draws from mu."""
    places = expected.sqrt().mul_(100).add_(0.5).clamp_(max=len(_BY_ROOT) - 1).nan_to_num_().int()
    return expected.new_tensor(_BY_ROOT).index_select(0, places.ravel()).view(places.shape)
