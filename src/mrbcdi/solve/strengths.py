"""The strengths of the priors on u, set by withheld counts.

One descent is made without them. Other strengths are then tried at little cost: near its minimum the misfit
is a parabola in each voxel's phase, with a slope that balances the priors'.
"""

import logging
from dataclasses import replace

import torch
from torch import Tensor

from ..body import level
from ..config.solver import Epoch
from ..data import Experiment, Fit, Strengths
from ..lattice import spanned_directions
from ..model.priors import Bending
from .assess import is_explained
from .descent import ADAM, pace, standard_error
from .fitting import Fitting
from .loop import with_moments
from .trial import Trial
from .tuning import GAIN, SIGMA
from .withheld import lead_sigma, withhold

log = logging.getLogger("mrbcdi")

ITERATIONS, STEP = 20, 0.3  # tuned; for other strengths. The step is in standard errors


def with_chosen_priors(experiment: Experiment, fit: Fit, epoch: Epoch, fitting: Fitting) -> Fit:
    """`fit` on this epoch's voxels, with its `strengths`."""
    # With fewer iterations, a stronger prior gains just by speeding the descent up.
    brief = Epoch(resolution=epoch.resolution, iterations=30, step_phase=epoch.step_phase)
    trial = Trial(experiment, withhold(experiment, fitting), fitting, fit, brief, "priors")
    best, least = fit.strengths, trial.misfits()

    def takes(strengths: Strengths) -> bool:
        nonlocal best, least
        misfits = trial.misfits(changes={"phase": _relaxed(trial, strengths, fitting.solver.smoothness)})
        is_freer = strengths.smoothness < best.smoothness
        if least.sum() > (1 + GAIN) * misfits.sum() if is_freer else lead_sigma(least, misfits) > SIGMA:
            best, least = strengths, misfits
        return best == strengths

    # What the model misses, the withheld counts share. A weaker prior would gain by putting it into u.
    for factor in (2, 0.5) if is_explained(trial.fit) else ():
        if takes(Strengths(factor * best.smoothness)):
            takes(Strengths(factor * best.smoothness))
            break
    if len(spanned_directions(experiment.g)) == 3:
        takes(replace(best, equilibrium=5))
    log.info("strengths of the priors: smoothness %.2g, equilibrium %.2g", best.smoothness, best.equilibrium)
    return replace(trial.fit, strengths=best, losses=fit.losses)


def _relaxed(trial: Trial, strengths: Strengths, multiple: float) -> Tensor:
    """The phases at which the trial would have ended with these strengths."""
    problem, first = trial.problem, trial.state["phase"]
    density = problem.density(trial.state)
    error = standard_error(problem, trial.state, float(problem.photons.sum()))[1]
    bending = Bending(density / level(density), problem.to_phases, problem.to_u, error)
    balance, stiffness = bending.gradient(first, problem.strengths), density**2 / error
    state = with_moments({"shift": torch.zeros_like(first)}, ["shift"], 0)  # in standard errors
    for number in range(1, ITERATIONS + 1):
        state["done"] += 1
        shift = error * state["shift"]
        pull = multiple * (bending.gradient(first + shift, strengths) - balance)
        ADAM.step(state, "shift", stiffness * shift + pull, STEP * pace(number, ITERATIONS))
    return first + error * state["shift"]
