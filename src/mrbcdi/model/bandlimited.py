"""Interpolation of f(k) = sum_t c_t exp(-2 pi i k t), for |t| <= T and |k| <= B, from the fewest samples.

Such functions span about 4 B T dimensions, those of the prolate spheroidal wave functions. With a
few more samples than that, placed at the prolates' Gaussian nodes, the error falls exponentially.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

SPARE_NODES = 3

_quadrature = cache(np.polynomial.legendre.leggauss)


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
    return 2 * int(np.ceil((4 * band * extent + SPARE_NODES) / 2))


def interpolation(band: float, extent: float) -> Interpolation:
    """For |k| <= band and |t| <= extent."""
    count = node_count(band, extent)
    extent = (count - SPARE_NODES) / (4 * band)
    x, weights = _quadrature(2 * count)
    kernel = np.sinc(2 * band * extent * (x[:, None] - x)) * np.sqrt(np.outer(weights, weights))
    prolates = np.linalg.eigh(kernel)[1][:, -count:]
    unit_nodes = np.linalg.eigvalsh(prolates.T * x @ prolates)
    nodes, t = band * unit_nodes, extent * unit_nodes[count // 2 :]
    return Interpolation(nodes, t, np.linalg.inv(np.exp(2j * np.pi * np.outer(nodes, t)).view(float)))
