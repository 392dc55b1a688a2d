"""The counts that a fit expects."""

from dataclasses import replace

import numpy as np

from ..config.solver import Solver
from ..data import Experiment, Fit, Scan
from .device import choose_device
from .problem import Problem, with_terms_of


def predict(experiment: Experiment, fit: Fit, device: str = "cpu") -> list[tuple[Scan, np.ndarray]]:
    """For each scan: its fitted window, with the unfitted voxels masked, and the expected counts there.

    Each scale is set so that the totals agree, so a scan need not have taken part in the fit.
    """
    problem = Problem(experiment, fit, with_terms_of(fit, Solver()), choose_device(device))
    without_background, results = problem.unknowns(replace(fit, background=0 * fit.background)), []
    for index, (misfit, level) in enumerate(zip(problem.misfits, fit.background, strict=True)):
        signal = problem.expected(without_background, index)
        background = level * misfit.scan.gain * misfit.used
        scale = (misfit.photons - background.sum(dtype=float)) / signal.sum(dtype=float)
        results.append(
            (replace(misfit.scan, mask=~misfit.used), (scale * signal + background).astype(np.float32))
        )
    return results
