"""The first epoch, attempted from random starts until the result can be trusted."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..config.solver import Epoch
from ..data import Experiment, Fit, Geometry
from ..model.terms import Domain
from ..model.threads import using_threads
from .align import graded
from .choose import LOST, SAME, keep_best, likeness
from .descent import descend
from .device import choose_device
from .domains import without_filled
from .fitting import Fitting
from .grid import TOUCHING, blank, contact, cube, voxel_for
from .photons import HALVES, photon_half, surplus
from .problem import Problem
from .projections import phased_start
from .published import published_epoch
from .stragglers import patient_domains, patient_start
from .verdict import is_explained

log = logging.getLogger("mrbcdi")

ROOM, MORE_ROOM, MOST_ROOM = 1.2, 1.25, 3.0  # tuned; the envelope over the autocorrelation's ellipsoid
STEEP_ROOM = 1.35  # tuned; the first one under strong strain, which hides a part of the autocorrelation
ROUNDS, MOST_ROUNDS = 4, 10  # tuned; of projections, in the first attempt and in the longest
EXPLAINED = 1e-3  # tuned; the excess misfit below which a coarse fit needs no second opinion
NEAR = 0.02  # tuned; the excess of an attempt that has found the crystal
CLOSE = 0.01  # tuned; the most that coarse voxels leave of a strongly strained crystal that is found
SPARE = 4  # times the photons that a search needs, so that a half still has twice as many
ALIKE = 1.25  # the factor within which the excesses of two good searches lie
# With one scan, attempts often end with part of the pattern phased as the other twin. Such a mixture fits
# nearly as well as the crystal, and two attempts can agree on it, so only more attempts show it up.
SINGLE_SCAN_ATTEMPTS = 8  # with these, 35 of 36 crystals came out right, and the other did not converge
UNEVEN_ROOM = 1.5  # tuned; a dense core hides a part of its shell from the autocorrelation
UNEVEN_GAIN = 1.5  # tuned; in even crystals, such attempts lower the excess by a factor of up to 1.25


def search(
    experiment: Experiment, epoch: Epoch, attempts: int, start: int, fitting: Fitting, like: Fit | None = None
) -> Fit:
    """The first epoch of start number `start`. A published one makes one attempt, from the cube.

    `like` is another search of this crystal. It says whether to expect domains, and confirms an attempt.
    """
    geometry, scans, voxel_nm = fitting.geometry, len(experiment.scans), voxel_for(epoch, fitting.geometry)
    if epoch.published:
        return published_epoch(experiment, cube(geometry, scans, voxel_nm), epoch, fitting)
    if sees_half(experiment, epoch, start, geometry):
        experiment = photon_half(experiment, start, fitting.seed)
    set_up = partial(
        Problem, experiment, solver=fitting.solver, device=choose_device(fitting.device), stage="search"
    )
    steep = geometry.strongly_strained
    room, problem = STEEP_ROOM if steep else ROOM, None
    splits = experiment.reflections > 1 and Domain.name not in fitting.solver.without
    skipped = bool(like and like.groups)
    fits: list[Fit] = []
    with using_threads(1):  # the arrays are too small to share
        for attempt in range(skipped, skipped + attempts):
            if problem is None:
                empty = blank(geometry, scans, voxel_nm, room)
                problem = set_up(empty)
            key, lost = [0, start, attempt], scans > 1 and _is_lost(fits)
            loose = splits and attempt % 2 == 1 and not (lost and _near(fits))
            first = empty
            if loose or not fitting.journal.resumes():  # the domains are part of the problem
                # Once a lone scan's crystal is near, longer attempts give no fewer mixtures.
                method = _method(0 if scans == 1 and _near(fits) else attempt, steep or lost, loose)
                first = method(problem, empty, experiment.g, rng=np.random.default_rng([fitting.seed, *key]))
            own = set_up(first) if first.groups else problem
            fits.append(without_filled(own.result(first, descend(own, first, epoch, key, fitting))))
            log.info("attempt %d: misfit %.2g above noise", len(fits), fits[-1].excess)
            best = keep_best(experiment, fits)
            may_stop = scans > 1 or len(fits) >= SINGLE_SCAN_ATTEMPTS
            allowed = CLOSE if steep or lost else EXPLAINED
            if may_stop and (is_explained(best, allowed) or is_as_good(best, like, experiment.g)):
                break  # should it touch its box, the later epochs give it room
            if best.excess == fits[-1].excess and contact(best) >= TOUCHING and room < MOST_ROOM:
                log.info("the crystal touches its box, which is enlarged")
                room, problem = room * MORE_ROOM, None
            elif may_stop and (_is_agreed(best, splits) or (lost and _near(fits) > 1)):
                break
        if not (is_explained(best, EXPLAINED) or is_as_good(best, like, experiment.g)):
            empty, numbers = blank(geometry, scans, voxel_nm, UNEVEN_ROOM), range(4 if scans == 1 else 1)
            problem, keys = set_up(empty), [[0, start, attempts + 1 + number] for number in numbers]
            uneven = [_uneven(problem, empty, experiment.g, epoch, key, fitting) for key in keys]
            if UNEVEN_GAIN * min(fit.excess for fit in uneven) < best.excess:
                best = keep_best(experiment, fits + uneven)
    return replace(best, frame_excess=[])  # it is by the frames of thinned scans


def _uneven(
    problem: Problem, empty: Fit, g: np.ndarray, epoch: Epoch, key: list[int], fitting: Fitting
) -> Fit:
    """An attempt whose density is not pushed to one level."""
    first = phased_start(
        problem, empty, g, MOST_ROUNDS, np.random.default_rng([fitting.seed, *key]), body=graded
    )
    fit = problem.result(first, descend(problem, first, epoch, key, fitting))
    log.info("attempt with an uneven density: misfit %.2g above noise", fit.excess)
    return fit


def sees_half(experiment: Experiment, epoch: Epoch, start: int, geometry: Geometry) -> bool:
    """With photons to spare, starts 1 and 2 take a half each. The error bars then need no searches."""
    if epoch.published or start not in HALVES:
        return False
    empty = blank(geometry, len(experiment.scans), voxel_for(epoch, geometry), STEEP_ROOM)
    return all(surplus(scan, empty) > SPARE for scan in experiment.scans)


def is_as_good(fit: Fit, other: Fit | None, g: np.ndarray) -> bool:
    if not other or fit.excess > EXPLAINED + ALIKE * max(other.excess, 0):
        return False
    return ALIKE * fit.excess < other.excess or likeness(fit, other, g) > SAME


def _method(attempt: int, patient: bool, loose: bool) -> Callable[..., Fit]:
    """Of making a start. Each attempt searches longer than the last, and `loose` ones look for domains."""
    if loose and attempt > 1:
        return patient_domains
    if patient and not loose:
        return patient_start
    return partial(phased_start, rounds=min(ROUNDS + attempt, MOST_ROUNDS), domains=loose)


def _is_lost(fits: list[Fit]) -> bool:
    return len(fits) > 1 and min(fit.excess for fit in fits[:2]) > LOST


def _is_agreed(best: Fit, splits: bool) -> bool:
    """Two attempts can agree on a crystal without its twin, until a patient one has looked for that."""
    return best.confirmed and (best.excess < NEAR or len(best.attempts) > 3 or not splits)


def _near(fits: list[Fit]) -> int:
    """How many attempts have come near the crystal without domains."""
    return sum(fit.excess < NEAR and not fit.groups for fit in fits)
