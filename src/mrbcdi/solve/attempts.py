"""One attempt of the search: projections from random phases, then the plan's first epoch."""

import logging
from dataclasses import dataclass, replace
from functools import cache, partial
from math import inf

import numpy as np

from ..config.solver import Epoch, Solver
from ..data import Experiment, Fit, Geometry
from ..model.terms import Domain
from ..model.threads import using_threads
from .descent import descend
from .device import choose_device
from .domains import without_filled
from .fitting import Fitting
from .grid import blank, margin_for, regrid, voxel_for
from .photons import HALVES, surplus
from .problem import Problem
from .projections import EVEN, RESTARTS, Schedule, phased_start

log = logging.getLogger("mrbcdi")


@dataclass(frozen=True)
class Strategy:
    """A row of the search's table; see `policy`."""

    schedule: Schedule
    alone: float = -inf
    agreed: float = -inf

    def suits(self, solver: Solver, like: Fit | None) -> bool:
        """Whether it is allowed, and can give the kind of crystal that another search found."""
        if self.schedule.domains and Domain.name in solver.without:
            return False
        return not like or (
            self.schedule.uneven == like.uneven and (self.schedule.domains or not like.groups)
        )


class Attempts:
    """Those of one start, in order."""

    def __init__(self, experiment: Experiment, epoch: Epoch, start: int, fitting: Fitting) -> None:
        self.experiment, self.epoch, self.fitting, self.key = experiment, epoch, fitting, [0, start, -1]
        self.voxel_nm, device = voxel_for(epoch, fitting.geometry), choose_device(fitting.device)
        self.set_up = partial(Problem, experiment, solver=fitting.solver, device=device, stage="search")
        self.empty_box = cache(self._empty_box)

    def __call__(self, schedule: Schedule, room: float) -> Fit:
        """In an envelope `room` times the schedule's own."""
        self.key[-1] += 1
        with using_threads(1):  # the arrays are too small to share
            first, problem = self.empty_box(room * schedule.room)
            if schedule.domains or not self.fitting.journal.resumes():  # the domains are part of the problem
                rng = np.random.default_rng([self.fitting.seed, *self.key])
                first = phased_start(problem, first, self.experiment.g, schedule, rng)
            first = replace(first, uneven=schedule.uneven)
            return self._descended(self.set_up(first) if first.groups else problem, first, schedule.name)

    def from_earlier(self, earlier: Fit) -> Fit:
        """From its crystal alone. The scans may be others, as those of another state are."""
        self.key[-1] += 1
        empty = blank(self.fitting.geometry, len(self.experiment.scans), self.voxel_nm, 1)
        crystal = replace(empty, alpha=earlier.alpha, u=earlier.u, voxel_nm=earlier.voxel_nm)
        first = regrid(crystal, self.experiment.g, self.voxel_nm, margin_for(crystal, self.voxel_nm))
        problem = self.set_up(first)
        if not earlier.u.any():  # only its shape is known
            rng = np.random.default_rng([self.fitting.seed, *self.key])
            first = phased_start(problem, first, self.experiment.g, EVEN, rng)
        return self._descended(problem, first, "from an earlier result")

    def _empty_box(self, room: float) -> tuple[Fit, Problem]:
        empty = blank(self.fitting.geometry, len(self.experiment.scans), self.voxel_nm, room)
        return empty, self.set_up(empty)

    def _descended(self, problem: Problem, first: Fit, name: str) -> Fit:
        fit = without_filled(
            problem.result(first, descend(problem, first, self.epoch, self.key, self.fitting))
        )
        log.info("attempt %d, %s: misfit %.2g above noise", self.key[-1] + 1, name, fit.excess)
        return replace(fit, frame_excess=[])  # it is by the frames of thinned scans


def sees_half(experiment: Experiment, epoch: Epoch, start: int, geometry: Geometry) -> bool:
    """With photons to spare, starts 1 and 2 take a half each. The error bars then need no searches."""
    if epoch.published or start not in HALVES:
        return False
    empty = blank(geometry, len(experiment.scans), voxel_for(epoch, geometry), RESTARTS.room)
    return all(surplus(scan, empty) > 4 for scan in experiment.scans)
