"""A plan's epochs. Each after the first is a change of grid, then a descent."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

from ..config.sample import Settings
from ..config.solver import Epoch
from ..data import Experiment, Fit, Geometry
from ..model.terms.frames import without_common_drift
from ..model.terms.subvoxel import has_shifted
from .calibrate import calibrate
from .choose import keep_best
from .descent import descend
from .device import choose_device
from .domains import without_filled
from .fitting import Fitting
from .grid import SLACK_VOXELS, TOUCHING, contact, margin_for, regrid, voxel_for
from .problem import Problem
from .published import published_epoch
from .search import search
from .steep import MOST_KINKS, count_kinks
from .strengths import gentler, set_strengths

log = logging.getLogger("mrbcdi")

MOST_ENLARGEMENTS = 3  # a crystal that still grows after these has not been found
FEWER_KINKS = 0.75  # of those before a descent; with more left, another would not help


def solve(experiment: Experiment, geometry: Geometry, settings: Settings) -> Fit:
    """A whole plan in one process. The workflow takes the same steps, each as a job."""
    fitting, first = Fitting(geometry, settings.solver, settings.seed, settings.device), settings.plan[0]
    starts = [search(experiment, first, settings.search.attempts, n, fitting) for n in settings.starts]
    return run_epochs(experiment, keep_best(experiment, starts), settings.plan[1:], fitting)


def run_epochs(experiment: Experiment, fit: Fit, epochs: Sequence[Epoch], fitting: Fitting) -> Fit:
    for epoch in epochs:
        fit = run_epoch(experiment, fit, epoch, fitting)
    return fit


def run_epoch(experiment: Experiment, fit: Fit, epoch: Epoch, fitting: Fitting) -> Fit:
    """Carry `fit` on. The descent is repeated if the crystal or a fault moves beyond the room that it had."""
    voxel_nm, earlier = voxel_for(epoch, fitting.geometry), fit.losses
    if epoch.published:
        if voxel_nm != fit.voxel_nm:
            fit = regrid(fit, experiment.g, voxel_nm, SLACK_VOXELS * max(voxel_nm, fit.voxel_nm))
        return published_epoch(experiment, fit, epoch, fitting)
    if fit.effects is None:
        fit = calibrate(experiment, fit, fitting)
    is_fine = voxel_nm <= fitting.geometry.fine_voxel_nm
    stage = "refit" if fit.strengths and not is_fine else "fit"
    shifted = False
    if fit.strengths is None and is_fine:
        fit = set_strengths(experiment, fit, epoch, fitting)
        epoch, stage, shifted = gentler(epoch, fit), "settle", has_shifted(experiment.scans, fit)

    def descended(fit: Fit, margins: int) -> Fit:
        margin_nm = margins * margin_for(fit, voxel_nm)
        start = regrid(replace(fit, losses=earlier), experiment.g, voxel_nm, margin_nm)
        problem = Problem(experiment, start, fitting.solver, choose_device(fitting.device), stage)
        fit = without_filled(problem.result(start, descend(problem, start, epoch, [len(earlier)], fitting)))
        log.info(
            "%d x %d x %d voxels of %.1f nm: misfit %.2g above noise", *fit.u.shape[1:], voxel_nm, fit.excess
        )
        return fit

    for enlargements in range(MOST_ENLARGEMENTS + 1):
        fit = descended(fit, 1 + enlargements)
        if contact(fit) < TOUCHING:
            break
        log.info("the crystal touches its box")
    limit = math.inf
    while is_fine and MOST_KINKS < (kinks := count_kinks(fit, experiment.g)) < limit:
        log.info("once more, to smooth out %d kinked voxels where the phase is steep", kinks)
        fit, limit, shifted = descended(fit, 1 + enlargements), FEWER_KINKS * kinks, False
    if is_fine and (shifted or has_shifted(experiment.scans, fit)):
        log.info("once more, since kinks have moved, as those of a fault can")
        fit = descended(fit, 1 + enlargements)
    # Again, since a finer voxel takes in more frames, and those tell a drift best.
    return without_common_drift(fit, experiment.scans)
