"""The first epoch, attempted from random starts until the result can be trusted."""

import logging
from dataclasses import replace
from functools import partial

import numpy as np

from ..config.solver import Epoch
from ..data import Experiment, Fit
from ..model.terms import Domain
from .choose import keep_best
from .descent import descend
from .device import choose_device, using_threads
from .domains import without_filled
from .fitting import Fitting
from .grid import TOUCHING, blank, contact, cube, voxel_for
from .problem import Problem
from .projections import phased_start
from .published import published_epoch
from .stragglers import patient_domains, patient_start
from .verdict import is_explained

log = logging.getLogger("mrbcdi")

ROOM, MORE_ROOM, MOST_ROOM = 1.2, 1.25, 3.0  # tuned; the envelope over the autocorrelation's ellipsoid
ROUNDS, MOST_ROUNDS = 4, 10  # tuned; of projections, in the first attempt and in the longest
EXPLAINED = 1e-3  # tuned; the excess misfit below which a coarse fit needs no second opinion
NEAR, LOST = 0.02, 0.03  # tuned; the excess of an attempt that has found the crystal, and of one that has not
# With one scan, attempts often end with part of the pattern phased as the other twin. Such a mixture fits
# nearly as well as the crystal, and two attempts can agree on it, so only more attempts show it up.
SINGLE_SCAN_ATTEMPTS = 8  # with these, 24 of 24 nearly symmetric crystals came out right


def search(experiment: Experiment, epoch: Epoch, attempts: int, start: int, fitting: Fitting) -> Fit:
    """The first epoch of start number `start`. A published one makes one attempt, from the cube."""
    geometry, scans, voxel_nm = fitting.geometry, len(experiment.scans), voxel_for(epoch, fitting.geometry)
    if epoch.published:
        return published_epoch(experiment, cube(geometry, scans, voxel_nm), epoch, fitting)
    set_up = partial(
        Problem, experiment, solver=fitting.solver, device=choose_device(fitting.device), stage="search"
    )
    room, problem = ROOM, None
    splits = experiment.reflections > 1 and Domain.name not in fitting.solver.without
    fewest = SINGLE_SCAN_ATTEMPTS if scans == 1 else 1
    fits: list[Fit] = []
    with using_threads(1):  # the arrays are too small to share
        for attempt in range(attempts):  # each searches longer than the last
            if problem is None:
                empty = blank(geometry, scans, voxel_nm, room)
                problem = set_up(empty)
            key, rounds = [0, start, attempt], min(ROUNDS + attempt, MOST_ROUNDS)
            first, rng = empty, np.random.default_rng([fitting.seed, *key])
            lost = scans > 1 and attempt > 1 and min(fit.excess for fit in fits[:2]) > LOST
            loose = splits and attempt % 2 == 1 and not (lost and _near(fits))
            if loose and attempt > 1:
                first = patient_domains(problem, empty, experiment.g, rng)
            elif lost and not fitting.journal.resumes():
                first = patient_start(problem, empty, experiment.g, rng)
            elif loose or not fitting.journal.resumes():
                first = phased_start(problem, empty, experiment.g, rounds, rng, loose)
            own = set_up(first) if first.groups else problem
            fits.append(without_filled(own.result(first, descend(own, first, epoch, key, fitting))))
            log.info("attempt %d: misfit %.2g above noise", attempt + 1, fits[-1].excess)
            best = keep_best(experiment, fits)
            # Two attempts can agree on a crystal without its twin, until a patient one has looked for that.
            agreed = best.confirmed and (best.excess < NEAR or attempt > 2 or not splits)
            trusted = is_explained(best, EXPLAINED) or agreed or (lost and _near(fits) > 1)
            if best.excess == fits[-1].excess and contact(best) >= TOUCHING and room < MOST_ROOM:
                log.info("the crystal touches its box, which is enlarged")
                room, problem = room * MORE_ROOM, None
            elif trusted and len(fits) >= fewest:
                break
    return replace(best, frame_excess=[])  # it is by the frames of thinned scans


def _near(fits: list[Fit]) -> int:
    """How many attempts have come near the crystal without domains."""
    return sum(fit.excess < NEAR and not fit.groups for fit in fits)
