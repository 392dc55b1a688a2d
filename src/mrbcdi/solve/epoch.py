"""One epoch after the first: a change of grid, then a descent."""

import logging
from dataclasses import replace

from ..checkpoint import Checkpoint
from ..config.solver import Epoch, Solver
from ..data import Experiment, Fit, Geometry
from .descent import descend
from .device import choose_device
from .grid import TOUCHING, contact, regrid, voxel_for
from .journal import Journal
from .problem import Problem
from .published import published_epoch

log = logging.getLogger("mrbcdi")

MARGIN_VOXELS = 2
MOST_ENLARGEMENTS = 3


def run_epoch(
    experiment: Experiment,
    geometry: Geometry,
    fit: Fit,
    epoch: Epoch,
    solver: Solver,
    seed: int,
    device: str,
    checkpoint: Checkpoint | None = None,
) -> Fit:
    """Carry `fit` on. Should the crystal grow against its envelope, the epoch is repeated in a wider one."""
    voxel_nm, journal, earlier = voxel_for(epoch, geometry), Journal(checkpoint), fit.losses
    if epoch.published:
        if voxel_nm != fit.voxel_nm:
            fit = regrid(fit, experiment.g, voxel_nm, MARGIN_VOXELS * max(voxel_nm, fit.voxel_nm))
        return published_epoch(experiment, fit, epoch, solver, [seed, len(earlier)], device, journal)
    for enlargements in range(MOST_ENLARGEMENTS + 1):
        margin_nm = (1 + enlargements) * MARGIN_VOXELS * max(voxel_nm, fit.voxel_nm)
        start = regrid(replace(fit, losses=earlier), experiment.g, voxel_nm, margin_nm)
        problem = Problem(experiment, start, solver, choose_device(device))
        fit = problem.result(start, descend(problem, start, epoch, solver, [seed, len(earlier)], journal))
        log.info(
            "%s voxels of %.1f nm: misfit %.2g above noise",
            " x ".join(map(str, fit.alpha.shape)),
            voxel_nm,
            fit.excess,
        )
        if contact(fit) < TOUCHING:
            break
        log.info("the crystal touches its box")
    return fit
