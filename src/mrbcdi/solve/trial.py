"""Descents without a part of the counts, by which they are then judged."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..config.solver import Epoch
from ..data import Experiment, Fit, Scan
from ..model.noise import DARK_COUNT
from ..model.terms.frames import without_common_drift
from ..model.view import View
from .descent import descend
from .device import choose_device
from .fitting import Fitting
from .grid import margin_for, regrid, voxel_for
from .problem import Problem, State
from .residual import Residual
from .stages import STAGES

log = logging.getLogger("mrbcdi")

# Tuned; long enough for all terms to settle.
EPOCH = Epoch(resolution="medium", iterations=36, step_phase=0.06)


class _Held(NamedTuple):
    """The voxels that only a view masks."""

    places: Tensor  # in its window
    counts: Tensor  # with the dark one


def _held(scan: Scan, view: View) -> _Held:
    places = np.flatnonzero(view.window.mask & ~scan.mask[view.region] & view.in_band())
    counts = view.constant(view.window.counts.take(places)) + DARK_COUNT["poisson"]
    return _Held(torch.tensor(places, device=view.device), counts)


def _misfits(view: View, held: _Held, expected: Tensor) -> Tensor:
    scale = view.photons / (expected * view.constant(view.used)).sum()
    mu, n = scale * expected.take(held.places) + DARK_COUNT["poisson"], held.counts
    return mu - n + n * (n / mu).log()


class Trial:
    """One descent on the `rest`, which `withhold` leaves of the experiment."""

    def __init__(
        self,
        experiment: Experiment,
        rest: Experiment,
        fitting: Fitting,
        fit: Fit,
        epoch: Epoch = EPOCH,
        stage: str = "calibrate",
    ) -> None:
        voxel_nm = voxel_for(epoch, fitting.geometry)
        if (band := STAGES[stage].band) < 1:
            voxel_nm = max(band * voxel_nm, fitting.geometry.fine_voxel_nm)
        start = regrid(fit, experiment.g, voxel_nm, margin_for(fit, voxel_nm))
        self.problem = Problem(rest, start, fitting.solver, choose_device(fitting.device), stage)
        self.state: State = descend(self.problem, start, epoch, [0], fitting)

        def judged(scan: int) -> tuple[_Held, Tensor, Residual]:
            view, expected = self.problem.views[scan], self.problem.counts(self.state, scan)
            held = _held(experiment.scans[scan], view)
            return held, _misfits(view, held, expected), self.problem.score(scan, expected)

        self.held, self._as_fitted, scores = zip(*self.problem.each_scan(judged), strict=True)
        self.fit = without_common_drift(self.problem.result(start, self.state, scores), experiment.scans)
        self._without: dict[str, np.ndarray] = {}
        log.info("trial: misfit %.2g above noise", self.fit.excess)

    def rise_from(self, other: "Trial") -> float:
        """Of the withheld misfit, as a share."""
        return float(self.misfits([other.fit]).sum() / other.misfits([self.fit]).sum() - 1)

    def misfits_without(self, name: str) -> np.ndarray:
        if name not in self._without:
            terms = {key: term for key, term in self.problem.all_terms.items() if term.name == name}
            idle = {key: term.idle(self.state[key]) for key, term in terms.items()}
            self._without[name] = self.misfits(changes=idle)
        return self._without[name]

    def misfits(self, rivals: Sequence[Fit] = (), changes: State | None = None) -> np.ndarray:
        """The Poisson misfit of the withheld counts in each frame of each scan, less what any fit masked."""

        def by_frame(scan: int) -> Tensor:
            view, held, misfits = self.problem.views[scan], self.held[scan], self._as_fitted[scan]
            if changes:
                misfits = _misfits(view, held, self.problem.counts(self.state | changes, scan))
            window = misfits.new_zeros(view.used.shape)
            window.view(-1)[held.places] = misfits
            for fit in (self.fit, *rivals):
                if fit.strays:
                    window *= view.constant(~fit.strays[scan][view.region])
            return view.by_frame(window)

        return torch.cat(self.problem.each_scan(by_frame)).cpu().double().numpy()
