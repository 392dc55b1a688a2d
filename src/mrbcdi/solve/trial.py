"""Descents without a part of the counts, by which they are then judged."""

import logging
from collections.abc import Sequence

import numpy as np

from ..config.solver import Epoch
from ..data import Experiment, Fit
from ..model.noise import DARK_COUNT
from ..model.terms.frames import without_common_drift
from .descent import descend
from .device import choose_device, side_by_side
from .fitting import Fitting
from .grid import SLACK_VOXELS, regrid, voxel_for
from .problem import Problem, State
from .stages import STAGES

log = logging.getLogger("mrbcdi")

# Tuned; long enough for all terms to settle.
EPOCH = Epoch(resolution="medium", iterations=36, step_phase=0.06)
WITHHELD = 0.1


def withhold(experiment: Experiment, seed: int, share: float = WITHHELD) -> Experiment:
    """With this share of the voxels masked as well."""
    rng = np.random.default_rng([seed, 3])
    return experiment.masked([rng.random(scan.mask.shape, np.float32) < share for scan in experiment.scans])


def lead_sigma(worse: np.ndarray, better: np.ndarray) -> float:
    """By how many standard errors the second of two `misfits` is the lower.

    Errors of the model are alike within a frame, so it is the frames that count as independent.
    """
    return float((worse - better).sum() / max(np.linalg.norm(worse - better), 1e-9))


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
        self.epoch, voxel_nm = epoch, voxel_for(epoch, fitting.geometry)
        if (band := STAGES[stage].band) < 1:
            voxel_nm = max(band * voxel_nm, fitting.geometry.fine_voxel_nm)
        start = regrid(fit, experiment.g, voxel_nm, SLACK_VOXELS * max(voxel_nm, fit.voxel_nm))
        self.problem = Problem(rest, start, fitting.solver, choose_device(fitting.device), stage)
        self.held = [
            np.array(np.nonzero((part.mask & ~scan.mask)[view.region] & view.in_band()), np.int16)
            for scan, part, view in zip(experiment.scans, rest.scans, self.problem.views, strict=True)
        ]
        self.state: State = descend(self.problem, start, epoch, [0], fitting)
        self.fit = without_common_drift(self.problem.result(start, self.state), experiment.scans)
        log.info("trial: misfit %.2g above noise", self.fit.excess)

    def rise_from(self, other: "Trial") -> float:
        """Of the withheld misfit, as a share."""
        return float(self.misfits([other.fit]).sum() / other.misfits([self.fit]).sum() - 1)

    def misfits_without(self, name: str) -> np.ndarray:
        terms = {key: term for key, term in self.problem.all_terms.items() if term.name == name}
        return self.misfits(changes={key: term.idle(self.state[key]) for key, term in terms.items()})

    def misfits(self, rivals: Sequence[Fit] = (), changes: State | None = None) -> np.ndarray:
        """The Poisson misfit of the withheld counts in each frame of each scan, less any fit's strays."""
        problem, dark = self.problem, DARK_COUNT["poisson"]
        state = self.state | (changes or {})

        def by_frame(scan: int) -> np.ndarray:
            view, held, expected = problem.views[scan], self.held[scan], problem.counts(state, scan)
            scale = view.photons / view.window.by_frame(map(np.multiply, expected, view.used)).sum()
            for fit in (self.fit, *rivals):
                held = held[:, ~fit.strays[scan][view.region][*held]] if fit.strays else held
            n, mu = view.window.counts[*held] + dark, scale * expected[*held] + dark
            axis = view.scan.rocking_axis
            return np.bincount(held[axis], mu - n + n * np.log(n / mu), expected.shape[axis])

        with side_by_side(problem.device, len(problem.views)) as each:
            return np.concatenate(list(each(by_frame, range(len(problem.views)))))
