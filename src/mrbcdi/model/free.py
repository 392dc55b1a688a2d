"""Each scan's wave, set free of the priors and of the other scans, as conventional phase retrieval leaves it.

The priors give both halves the same sharp surface, whatever the counts say of it, and one u gives all
reflections consistent phases. Only freed waves can show where the counts end, or where the scans disagree.
"""

from dataclasses import dataclass

import numpy as np
import torch

from ..data import Fit, Scan
from . import forward
from .misfit import ScanMisfit
from .predict import scaled_counts, set_up, wave_of
from .stand_in import StandIn
from .terms import Domain

STRETCHES = (4, 4, 4, 4)  # iterations of error reduction, for each exact gradient
MOMENTUM = 0.75  # it brings in the slow, smooth changes


@dataclass(frozen=True)
class Freed:
    wave: np.ndarray  # as the operator takes it; see `forward.as_seen`
    phase_change: np.ndarray  # from the joint fit's, in radians


def freed(scan: Scan, fit: Fit, values: dict[str, np.ndarray], loss: str = "amplitude") -> Freed:
    """The amplitude loss is the conventional one. It dims what has less than a count in each voxel."""
    view, terms = set_up(scan, fit, values)
    wave = wave_of(view, fit, terms)
    first = wave = forward.as_seen(view, wave * scaled_counts(view, wave, terms)[2] ** 0.5, terms)
    misfit = ScanMisfit(view, loss, ideal=not terms, aliens=bool(fit.effects))
    # Half the step that would project onto the counts, since the sharpening doubles the stiffness in places.
    step = view.constant(fit.envelope * view.mean_cell / (8 * np.quantile(view.window.gain[view.used], 0.9)))
    move, stand_in = torch.zeros_like(wave), StandIn(misfit)
    for iterations in STRETCHES:
        exact = misfit.evaluate(wave, terms)[1][0]
        assert exact is not None
        gradient = stand_in.near(wave, exact)[0]
        for _ in range(iterations):
            move = MOMENTUM * move - step * gradient(wave)
            wave = wave + move
    return Freed(wave.numpy(), (wave * first.conj()).angle().numpy() * values.get(Domain.name, 1))
