"""Interpolation of f(k) = sum_t c_t exp(-2 pi i k t), for |t| <= T and |k| <= B, from the fewest samples.

Such functions span about 4 B T dimensions, those of the prolate spheroidal wave functions. With a
few more samples than that, placed at the zeros of the next prolate, the error falls exponentially.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq


@dataclass(frozen=True)
class Interpolation:
    """f(k) = (cos 2 pi k t_1, sin 2 pi k t_1, cos 2 pi k t_2, ...) @ coefficients @ f(nodes)."""

    nodes: np.ndarray
    t: np.ndarray
    coefficients: np.ndarray

    def phasors(self, k: np.ndarray) -> np.ndarray:
        """exp(2 pi i k t). Viewed as real numbers, its rows are the cosines and sines above."""
        return np.exp(2j * np.pi * np.outer(k, self.t))


def node_count(band: float, extent: float) -> int:
    """An even number that keeps the rms error near 0.4%."""
    dimensions = 4 * band * extent
    return 2 * math.ceil((dimensions + 1.8 + 0.85 * math.log(dimensions + 8)) / 2)


def interpolation(band: float, extent: float) -> Interpolation:
    """For |k| <= band and |t| <= extent."""
    extent = max(extent, 1 / band)  # any narrower, and the matrix below would be ill-conditioned
    zeros = _prolate_zeros(node_count(band, extent), 4 * band * extent)
    nodes, t = band * np.concatenate([-zeros[::-1], zeros]), extent * zeros
    return Interpolation(nodes, t, np.linalg.inv(np.exp(2j * np.pi * np.outer(nodes, t)).view(float)))


def _prolate_zeros(count: int, dimensions: float) -> np.ndarray:
    """The positive ones. By WKB, their density in angle goes as sqrt(level - x^2), with x = sin(angle)."""
    angles, step = np.linspace(0, np.pi / 2, 2001, retstep=True)
    squares = np.sin(angles[1:] - step / 2) ** 2

    def zeros_below(level: float) -> np.ndarray:
        return np.cumsum(np.sqrt(level - squares)) * step * dimensions / 2

    level = brentq(lambda level: zeros_below(level)[-1] - (count + 0.5) / 2, 1, 1e3)
    return np.sin(np.interp(np.arange(count // 2) + 0.5, zeros_below(level), angles[1:]))
