"""Fits to a part of the data: half of the photons, or all scans but one.

Each starts from the search's result, so that all share one twin and none has to search again, and then
runs the rest of the plan.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..config.solver import Epoch
from ..data import Experiment, Fit
from ..solve.epoch import run_epochs
from ..solve.fitting import Fitting


def photon_half(experiment: Experiment, half: int, seed: int) -> Experiment:
    """Half 1 or 2 of the photons, each sent to one by a fair coin. The halves' noise is independent."""
    rng, scans = np.random.default_rng([seed, 2]), []
    for scan in experiment.scans:
        lit, counts = (scan.counts > 0) & ~scan.mask, np.zeros_like(scan.counts)
        fraction, whole = np.modf(scan.counts[lit])  # a dark map or a correction may leave fractions
        first = rng.binomial(whole.astype(np.int64), 0.5) + fraction / 2
        counts[lit] = first if half == 1 else scan.counts[lit] - first
        scans.append(replace(scan, counts=counts, gain=scan.gain / 2))
    return replace(experiment, scans=scans)


def with_scans(experiment: Experiment, fit: Fit, kept: list[int]) -> tuple[Experiment, Fit]:
    """The experiment and the fit with only these scans."""
    by_scan: dict = {name: [getattr(fit, name)[i] for i in kept] for name in ("terms", "misfit", "noise")}
    return replace(experiment, scans=[experiment.scans[i] for i in kept]), replace(fit, **by_scan)


def refit(experiment: Experiment, start: Fit, plan: Sequence[Epoch], fitting: Fitting) -> Fit:
    return run_epochs(experiment, start, plan[1:] or plan, fitting)
