"""One descent of an epoch, after a change of grid."""

import logging

from ..config.solver import Epoch
from ..data import Experiment, Fit
from ..model.terms.frames import without_common_drift
from .descent import descend
from .device import choose_device
from .domains import without_filled
from .fitting import Fitting
from .grid import margin_for, regrid, voxel_for
from .problem import Problem

log = logging.getLogger("mrbcdi")


def is_fine(epoch: Epoch, fitting: Fitting) -> bool:
    return voxel_for(epoch, fitting.geometry) <= fitting.geometry.fine_voxel_nm


def descended(
    experiment: Experiment, fit: Fit, epoch: Epoch, fitting: Fitting, stage: str, margins: int
) -> Fit:
    """In an envelope with so many times the usual margin."""
    voxel_nm = voxel_for(epoch, fitting.geometry)
    start = regrid(fit, experiment.g, voxel_nm, margins * margin_for(fit, voxel_nm))
    problem = Problem(experiment, start, fitting.solver, choose_device(fitting.device), stage)
    fit = without_filled(problem.result(start, descend(problem, start, epoch, [len(fit.losses)], fitting)))
    log.info(
        "%d x %d x %d voxels of %.1f nm: misfit %.2g above noise", *fit.u.shape[1:], voxel_nm, fit.excess
    )
    return without_common_drift(fit, experiment.scans)
