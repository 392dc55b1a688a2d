"""Resolution from the freed waves (see `model.free`) of two fits to independent halves of the photons.

A resolution here is a full period, 1 / q: twice the half period that some programs quote.
"""

from dataclasses import dataclass

import numpy as np
import torch
from scipy import fft

from ..data import Experiment, Fit, Scan
from ..model import forward
from ..model.predict import darkness, set_up
from ..result.reconstruction import Reconstruction
from .edge import Edge, fit_edge
from .patterns import shell_edges, shell_sums
from .register import centre

PRTF_THRESHOLD = 1 / np.e


@dataclass(frozen=True)
class Resolution:
    q: np.ndarray  # the middle of each shell, 1/nm
    fsc: np.ndarray  # the Fourier shell correlation of the halves' waves, over all reflections
    half_bit: np.ndarray  # its threshold
    prtf: np.ndarray  # (scans, shells): the phase retrieval transfer function
    fsc_nm: float
    prtf_nm: list[float]
    edge: Edge
    limit_nm: float  # two voxels: the finest period that the grid holds

    @property
    def nm(self) -> float:
        """The coarsest of the three measures."""
        return float(max(self.fsc_nm, np.median(self.prtf_nm), self.edge.fwhm_nm))

    @property
    def is_bound(self) -> bool:
        """Whether the grid ends before either curve crosses its threshold, so that `nm` is the grid's."""
        return bool(self.nm <= self.limit_nm)


def measure_resolution(
    result: Reconstruction, experiment: Experiment, halves: list[Fit], waves: list[np.ndarray]
) -> Resolution:
    """`waves` has each half's freed waves, with a row for each scan."""
    edges = shell_edges(halves[0])
    q, limit, shells = (edges[1:] + edges[:-1]) / 2, 1 / edges[-1], len(edges) - 1
    shape = [
        fft.next_fast_len(max(*sides, 4 * shells))
        for sides in zip(*(h.alpha.shape for h in halves), strict=True)
    ]
    cycles = np.meshgrid(*map(fft.fftfreq, shape), indexing="ij", sparse=True)
    shell = (2 * shells * np.sqrt(sum(f**2 for f in cycles))).astype(int).ravel()
    shift = centre(halves[1].density) - centre(halves[0].density)
    ramp = np.exp(2j * np.pi * sum(f * s for f, s in zip(cycles, shift, strict=True)))

    sums, prtf = np.zeros((3, shells)), []
    for scan, values, *pair in zip(experiment.scans, halves[0].terms, *waves, strict=True):
        first, second = (fft.fftn(wave / np.linalg.norm(wave), shape) for wave in pair)
        second = second * ramp * np.exp(1j * np.angle(np.vdot(second * ramp, first)))
        products = first * second.conj(), first * first.conj(), second * second.conj()
        sums += [np.bincount(shell, product.real.ravel())[:shells] for product in products]
        mean = fft.ifftn(first + second)[*map(slice, pair[0].shape)] * np.linalg.norm(pair[0]) / 2
        prtf.append(_transfer(scan, halves[0], values, mean, edges))
    fsc = sums[0] / np.sqrt(sums[1] * sums[2])
    threshold = half_bit(4 / 3 * np.pi * np.diff(edges**3) * result.support.sum() * result.voxel_nm**3)
    return Resolution(
        q=q,
        fsc=fsc,
        half_bit=threshold,
        prtf=np.array(prtf),
        fsc_nm=_period_at_crossing(q, fsc - threshold, limit),
        prtf_nm=[_period_at_crossing(q, curve - PRTF_THRESHOLD, limit) for curve in prtf],
        edge=fit_edge(result.density, result.support, result.voxel_nm),
        limit_nm=limit,
    )


def _transfer(scan: Scan, half: Fit, values: dict, mean: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The mean wave's amplitude over the measured one, averaged over each shell's lit voxels."""
    view, terms = set_up(scan, half, values, slabs=True)
    field = forward.far_field(view, torch.tensor(mean * half.envelope, dtype=torch.complex64))
    signal = (forward.pattern(view, field, terms).numpy() - darkness(view, terms)).clip(0)
    lit = view.used & (view.window.counts > 0.5)
    ratio = np.sqrt((view.window.gain * signal)[lit] / view.window.counts[lit])
    total, voxels = shell_sums(view.window.distance()[lit], edges, [ratio, np.ones(len(ratio))])
    return total / np.maximum(voxels, 1)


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
