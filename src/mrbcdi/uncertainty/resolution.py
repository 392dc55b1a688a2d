"""Resolution from two fits to independent halves of the photons.

A resolution here is a full period, 1 / q: twice the half period that some programs quote.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..result.reconstruction import Reconstruction
from .edge import Edge, fit_edge
from .patterns import Patterns
from .register import Registered

PRTF_THRESHOLD = 1 / np.e


@dataclass(frozen=True)
class Resolution:
    q: np.ndarray  # the middle of each shell, 1/nm
    fsc: np.ndarray  # the Fourier shell correlation of the halves' waves, over all reflections
    half_bit: np.ndarray  # its threshold
    prtf: np.ndarray  # (scans, shells): the phase retrieval transfer function; 0 where there is no signal
    fsc_nm: float
    prtf_nm: list[float]
    edge: Edge
    limit_nm: float  # two voxels: the finest period that the grid holds

    @property
    def nm(self) -> float:
        """The coarsest of the three measures."""
        return float(max(self.fsc_nm, np.median(self.prtf_nm), self.edge.fwhm_nm))


def measure_resolution(
    result: Reconstruction, first: Registered, second: Registered, patterns: Patterns
) -> Resolution:
    shells = len(patterns.scans[0].shell_measured)
    edges = np.linspace(0, 0.5 / result.voxel_nm, shells + 1)
    q, limit = (edges[1:] + edges[:-1]) / 2, 2 * result.voxel_nm
    cross, power = shell_products(first.waves, second.waves, shells)
    fsc = cross.sum(0) / power.sum(0)
    threshold = half_bit(4 / 3 * np.pi * np.diff(edges**3) * result.support.sum() * result.voxel_nm**3)

    # Of the fitted intensity, only the share cross / power would survive averaging over many such fits.
    measured = np.array([scan.shell_measured for scan in patterns.scans])
    fitted = np.array([scan.shell_fitted for scan in patterns.scans])
    ratio = np.divide(fitted, measured, out=np.zeros_like(fitted), where=measured > 0)
    prtf = np.sqrt((cross / power * ratio).clip(0))
    return Resolution(
        q=q,
        fsc=fsc,
        half_bit=threshold,
        prtf=prtf,
        fsc_nm=_period_at_crossing(q, fsc - threshold, limit),
        prtf_nm=[_period_at_crossing(q, curve - PRTF_THRESHOLD, limit) for curve in prtf],
        edge=fit_edge(result.density, result.support, result.voxel_nm),
        limit_nm=limit,
    )


def shell_products(first: np.ndarray, second: np.ndarray, shells: int) -> tuple[np.ndarray, np.ndarray]:
    """For each pair of waves and each shell, sum Re(F1 F2*) and sqrt(sum |F1|^2 sum |F2|^2)."""
    shape = [fft.next_fast_len(max(n, 4 * shells)) for n in first.shape[1:]]
    cycles = np.sqrt(sum(f**2 for f in np.meshgrid(*map(fft.fftfreq, shape), indexing="ij", sparse=True)))
    shell = (2 * shells * cycles).astype(int).ravel()

    def total(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.bincount(shell, (a * b.conj()).real.ravel())[:shells]

    spectra = ((fft.fftn(a, shape), fft.fftn(b, shape)) for a, b in zip(first, second, strict=True))
    cross, power = zip(*((total(a, b), np.sqrt(total(a, a) * total(b, b))) for a, b in spectra), strict=True)
    return np.array(cross), np.array(power)


def half_bit(samples: np.ndarray) -> np.ndarray:
    """The correlation at which shells of so many independent values hold half a bit in each.

    Van Heel and Schatz, J. Struct. Biol. 151, 250 (2005).
    """
    root = np.sqrt(np.maximum(samples, 1))
    return (0.2071 + 1.9102 / root) / (1.2071 + 0.9102 / root)


def _period_at_crossing(q: np.ndarray, margin: np.ndarray, limit_nm: float) -> float:
    """1 / q where the margin first falls below zero. The central shell holds too few values to count."""
    below = np.flatnonzero(margin[1:] < 0) + 1
    if not len(below):
        return limit_nm
    i = below[0]
    return float(1 / np.interp(0, [margin[i], max(margin[i - 1], 0)], [q[i], q[i - 1]]))
