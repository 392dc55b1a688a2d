"""The counts that a fit expects."""

from dataclasses import replace

import numpy as np
import torch

from ..config.solver import Solver
from ..data import Experiment, Fit, Scan
from . import forward
from .terms import TERMS, Term
from .view import View


def terms_of(fit: Fit, experiment: Experiment, index: int) -> list[type[Term]]:
    """The terms of one scan that the fit holds, and the known corrections."""
    known = [k for k in TERMS if k.shape == (0,) and k.is_on(experiment.scans[index], experiment, Solver())]
    return [kind for kind in TERMS if kind.name in fit.terms[index] or kind in known]


def predict(experiment: Experiment, fit: Fit) -> list[tuple[Scan, np.ndarray]]:
    """For each scan: its fitted window, with the unfitted voxels masked, and the expected counts there.

    Each scale is set so that the totals agree, so a scan need not have taken part in the fit.
    """
    density, u = torch.tensor(fit.density * fit.envelope).float(), torch.tensor(fit.u).float()
    results = []
    for index, (scan, values) in enumerate(zip(experiment.scans, fit.terms, strict=True)):
        view = View(scan, fit.voxel_nm, fit.envelope, u.device)
        terms = {k(view): u.new_tensor(values.get(k.name, ())) for k in terms_of(fit, experiment, index)}
        wave = forward.wave(view, density, u, torch.ones(()), terms)
        dark = view.gain * forward.pattern(view, torch.zeros(2, *view.used.shape), terms).numpy()
        signal = forward.expected_counts(view, wave, terms).numpy() - dark
        scale = float((view.photons - dark.sum(dtype=float)) / signal.sum(dtype=float))
        results.append((replace(view.window, mask=~view.used), scale * signal + dark))
    return results
