"""A whole plan in one process. The workflow takes the same steps, each as a job."""

from ..config.sample import Settings
from ..data import Experiment, Fit, Geometry
from .choose import keep_best
from .epoch import run_epoch
from .search import search


def solve(experiment: Experiment, geometry: Geometry, settings: Settings) -> Fit:
    first, *later = settings.plan
    solver, seed, device = settings.solver, settings.seed, settings.device
    starts = [
        search(experiment, geometry, first, solver, settings.search.attempts, seed, start, device)
        for start in settings.starts
    ]
    fit = keep_best(experiment, starts)
    for epoch in later:
        fit = run_epoch(experiment, geometry, fit, epoch, solver, seed, device)
    return fit
