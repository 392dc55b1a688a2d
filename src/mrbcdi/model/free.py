"""Each scan's wave, set free of the priors and of the other scans, as conventional phase retrieval leaves it.

The priors give both halves the same sharp surface, whatever the counts say of it, and one u gives all
reflections consistent phases. Only freed waves can show where the counts end, or where the scans disagree.
"""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor

from ..data import Fit, Scan
from . import forward
from .misfit import ScanMisfit
from .predict import scaled_counts, set_up, wave_of
from .terms import Domain
from .view import damping

ITERATIONS = 6  # with Chebyshev's momentum they go as far as 23 of plain error reduction
CAUTION = 1.2  # the factor by which a gain may exceed most without harm


@dataclass(frozen=True)
class Freed:
    wave: np.ndarray  # as the operator takes it; see `forward.as_seen`
    phase_change: np.ndarray  # from the joint fit's, in radians


def freed(scan: Scan, fit: Fit, index: int, device: torch.device) -> Freed:
    """Of the fit's scan with this index. The conventional loss dims what has less than a count in a voxel."""
    values = fit.terms[index]
    view, terms = set_up(scan, fit, values, device, slabs=True)
    wave = wave_of(view, fit, terms)
    squares = np.square(fit.density * fit.envelope).sum() / fit.voxel_nm**3
    scale = fit.scales[index] / squares if fit.scales else scaled_counts(view, wave, terms)[2]
    first = forward.as_seen(view, wave * float(scale) ** 0.5, terms)
    wave = _descended(first, ScanMisfit(view, "amplitude", terms, bool(fit.effects)), terms, ITERATIONS)
    return Freed(wave.cpu().numpy(), _phase_change(first, wave, values))


def _descended(first: Tensor, misfit: ScanMisfit, terms: forward.Terms, iterations: int) -> Tensor:
    """Each step projects onto the counts, and is too long only for an uneven gain."""
    view = misfit.view
    shape, envelope = [next_fast_len(n, real=True) for n in first.shape], view.constant(view.envelope)
    a, b, c = np.ix_(*map(np.fft.fftfreq, shape))
    gain = CAUTION * np.quantile(view.window.gain[view.used], 0.9)
    step = view.constant(damping(a**2 + b**2 + c**2) * view.mean_cell / (4 * gain))
    for shorter in (1, 2, 4):
        wave, move, misfits = first, torch.zeros_like(first), []
        for n in range(1, shorter * iterations + 1):  # by the polynomials of the fourth kind
            value, gradient = misfit.evaluate(wave, terms)
            misfits.append(value)
            pull = torch.fft.ifftn(torch.fft.fftn(gradient * envelope, shape) * step)
            pull = pull[*map(slice, wave.shape)] * envelope
            move = (2 * n - 3) / (2 * n + 1) * move - (8 * n - 4) / (2 * n + 1) / shorter**2 * pull
            wave = wave + move
        if misfits[-1] < 1.001 * torch.stack(misfits).min():
            break
    return wave


def _phase_change(first: Tensor, wave: Tensor, values: dict[str, np.ndarray]) -> np.ndarray:
    return (wave * first.conj()).angle().cpu().numpy() * values.get(Domain.name, 1)
