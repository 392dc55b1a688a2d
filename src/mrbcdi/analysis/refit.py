"""Fits to a part of the data: half of the photons, or all scans but one.

Each starts from the search's result, so that all share one twin and none has to search again, and then
runs the rest of the plan.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..checkpoint import Checkpoint
from ..config.solver import Epoch, Solver
from ..data import Experiment, Fit, Geometry
from ..solve.epoch import run_epoch


def photon_half(experiment: Experiment, start: Fit, half: int, seed: int) -> tuple[Experiment, Fit]:
    """Half 1 or 2 of the photons, each sent to one by a fair coin. The halves' noise is independent."""
    rng, scans = np.random.default_rng([seed, 2]), []
    for scan in experiment.scans:
        lit, counts = (scan.counts > 0) & ~scan.mask, np.zeros_like(scan.counts)
        fraction, whole = np.modf(scan.counts[lit])  # a dark map or a correction may leave fractions
        first = rng.binomial(whole.astype(np.int64), 0.5) + fraction / 2
        counts[lit] = first if half == 1 else scan.counts[lit] - first
        scans.append(replace(scan, counts=counts))
    return replace(experiment, scans=scans), replace(start, background=start.background / 2)


def with_scans(experiment: Experiment, fit: Fit, kept: list[int]) -> tuple[Experiment, Fit]:
    """The experiment and the fit with only these scans."""
    fit = replace(
        fit,
        offsets=fit.offsets[kept],
        blur=fit.blur[kept],
        background=fit.background[kept],
        misfit=[fit.misfit[i] for i in kept],
        noise=[fit.noise[i] for i in kept],
    )
    return replace(experiment, scans=[experiment.scans[i] for i in kept]), fit


class Refitter:
    """Runs the epochs after the search, as often as asked, all under one checkpoint."""

    def __init__(
        self,
        geometry: Geometry,
        plan: Sequence[Epoch],
        solver: Solver,
        seed: int,
        device: str,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self.geometry, self.solver, self.seed, self.device = geometry, solver, seed, device
        self.epochs = plan[1:] or plan
        self.checkpoint, self.epochs_run = checkpoint, 0
        self.states = (checkpoint.load() if checkpoint else None) or {}

    def __call__(self, experiment: Experiment, fit: Fit) -> Fit:
        for epoch in self.epochs:
            self.epochs_run += 1
            part = self.checkpoint and _Part(self.checkpoint, self.states, f"{self.epochs_run}.")
            fit = run_epoch(experiment, self.geometry, fit, epoch, self.solver, self.seed, self.device, part)
        return fit


class _Part(Checkpoint):
    """One epoch's share of a checkpoint: the `states` whose names start with `prefix`."""

    def __init__(self, whole: Checkpoint, states: dict[str, np.ndarray], prefix: str) -> None:
        super().__init__(whole.path, whole.key)
        self.whole, self.states, self.prefix = whole, states, prefix

    def load(self) -> dict[str, np.ndarray] | None:
        own = {k.removeprefix(self.prefix): v for k, v in self.states.items() if k.startswith(self.prefix)}
        return own or None

    def due(self) -> bool:
        return self.whole.due()

    def save(self, state: dict[str, np.ndarray]) -> None:
        self.states.update({self.prefix + name: value.copy() for name, value in state.items()})
        self.whole.save(self.states)
