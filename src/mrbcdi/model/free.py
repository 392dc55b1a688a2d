"""Each scan's wave, set free of the priors and of the other scans, as conventional phase retrieval leaves it.

The priors give both halves the same sharp surface, whatever the counts say of it, and one u gives all
reflections consistent phases. Only freed waves can show where the counts end, or where the scans disagree.
"""

from dataclasses import dataclass

import numpy as np
import torch

from ..data import Fit, Scan
from . import forward
from .misfit import ScanMisfit, is_ideal
from .predict import scaled_counts, set_up, wave_of
from .terms import Domain

ITERATIONS, MOMENTUM = 16, 0.75  # of error reduction; the momentum brings in the slow, smooth changes


@dataclass(frozen=True)
class Freed:
    wave: np.ndarray  # as the operator takes it; see `forward.as_seen`
    phase_change: np.ndarray  # from the joint fit's, in radians


def freed(scan: Scan, fit: Fit, values: dict[str, np.ndarray], loss: str = "amplitude") -> Freed:
    """The amplitude loss is the conventional one. It dims what has less than a count in each voxel."""
    view, terms = set_up(scan, fit, values, slabs=True)
    wave = wave_of(view, fit, terms)
    first = wave = forward.as_seen(view, wave * scaled_counts(view, wave, terms)[2] ** 0.5, terms)
    misfit = ScanMisfit(view, loss, is_ideal(view, terms), aliens=bool(fit.effects))
    # Half the step that would project onto the counts, since the sharpening doubles the stiffness in places.
    step = view.constant(fit.envelope * view.mean_cell / (8 * np.quantile(view.window.gain[view.used], 0.9)))
    move = torch.zeros_like(wave)
    for _ in range(ITERATIONS):
        gradient = misfit.evaluate(wave, terms)[1][0]
        assert gradient is not None
        move = MOMENTUM * move - step * gradient
        wave = wave + move
    return Freed(wave.numpy(), (wave * first.conj()).angle().numpy() * values.get(Domain.name, 1))
