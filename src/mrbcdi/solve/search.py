"""The first epoch, attempted from random starts until the result can be trusted."""

import logging

import numpy as np

from ..checkpoint import Checkpoint
from ..config.solver import Epoch, Solver
from ..data import Experiment, Fit, Geometry
from .choose import keep_best
from .descent import descend
from .device import choose_device, using_threads
from .grid import TOUCHING, blank, contact, cube, voxel_for
from .journal import Journal
from .phasing import phased_start
from .problem import Problem
from .published import published_epoch
from .verdict import NOISE_SHARE

log = logging.getLogger("mrbcdi")

ROOM, MORE_ROOM, MOST_ROOM = 1.2, 1.25, 3.0  # the envelope over the autocorrelation's ellipsoid
ROUNDS, MOST_ROUNDS = 4, 10
EXPLAINED = 1e-3  # the excess misfit below which a coarse fit needs no second opinion
# With one scan, attempts often end with part of the pattern phased as the other twin. Such a mixture fits
# nearly as well as the crystal, and two attempts can agree on it, so only more attempts show it up.
SINGLE_SCAN_ATTEMPTS = 8


def search(
    experiment: Experiment,
    geometry: Geometry,
    epoch: Epoch,
    solver: Solver,
    attempts: int,
    seed: int,
    start: int,
    device: str,
    checkpoint: Checkpoint | None = None,
) -> Fit:
    """The first epoch of start number `start`. A published one makes one attempt, from the cube."""
    journal = Journal(checkpoint)
    if epoch.published:
        first = cube(geometry, len(experiment.scans), voxel_for(epoch, geometry))
        return published_epoch(experiment, first, epoch, solver, [seed, 0], device, journal)
    return _best_attempt(experiment, geometry, epoch, solver, attempts, [seed, 0, start], device, journal)


@using_threads(1)  # its arrays are too small to share
def _best_attempt(
    experiment: Experiment,
    geometry: Geometry,
    epoch: Epoch,
    solver: Solver,
    attempts: int,
    seed: list[int],
    device: str,
    journal: Journal,
) -> Fit:
    """Each attempt that is needed searches longer than the last."""
    room, problem = ROOM, None
    fewest = SINGLE_SCAN_ATTEMPTS if len(experiment.scans) == 1 else 1
    fits: list[Fit] = []
    for attempt in range(attempts):
        if problem is None:
            empty = blank(geometry, len(experiment.scans), voxel_for(epoch, geometry), room)
            problem = Problem(experiment, empty, solver, choose_device(device), searching=True)
        key, rounds = [*seed, attempt], min(ROUNDS + attempt, MOST_ROUNDS)
        first = (
            empty
            if journal.resumes()
            else phased_start(problem, empty, experiment.g, rounds, np.random.default_rng(key))
        )
        fits.append(problem.result(empty, descend(problem, first, epoch, solver, key, journal)))
        log.info("attempt %d: misfit %.2g above noise", attempt + 1, fits[-1].excess)
        best = keep_best(experiment, fits)
        trusted = best.excess < EXPLAINED + NOISE_SHARE * np.mean(best.noise) or best.confirmed
        if best.excess == fits[-1].excess and contact(best) >= TOUCHING and room < MOST_ROOM:
            log.info("the crystal touches its box, which is enlarged")
            room, problem = room * MORE_ROOM, None
        elif trusted and len(fits) >= fewest:
            break
    return best
