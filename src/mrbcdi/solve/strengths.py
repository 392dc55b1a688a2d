"""The strengths of the priors on u, set by withheld counts.

One descent is made without them. Other strengths are then tried at little cost: near its minimum the misfit
is a parabola in each voxel's phase, with a slope that balances the priors'.
"""

import logging
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from ..body import level
from ..config.solver import Epoch
from ..data import Experiment, Fit, Strengths
from ..lattice import spanned_directions
from ..model.priors import Bending
from ..model.threads import side_by_side
from .descent import ADAM, pace, standard_error
from .fitting import Fitting
from .loop import with_moments
from .trial import Trial, lead_sigma, withhold
from .verdict import is_explained

log = logging.getLogger("mrbcdi")

WITHHELD = 0.25  # more than for a term, since a prior's effect is small
TRIAL_ITERATIONS = 30  # tuned; with fewer, a stronger prior gains just by speeding the descent up
ITERATIONS, STEP = 20, 0.3  # tuned; for other strengths. The step is in standard errors
EQUILIBRIUM = 5.0  # tuned
SMOOTHEST = 4 * Strengths().smoothness  # two doublings are tried
SHORTER = 0.38  # tuned; of the phase's step, in the smoothest crystals
SIGMA = 1.5  # standard errors by which the withheld counts must favour a change
# Of the withheld misfit. A weaker smoothness gains up to 0.003 by putting the voxel model's own error into u.
WEAKER_GAIN = 0.01


def set_strengths(experiment: Experiment, fit: Fit, epoch: Epoch, fitting: Fitting) -> Fit:
    """`fit` on this epoch's voxels, with its `strengths`."""
    brief = Epoch(resolution=epoch.resolution, iterations=TRIAL_ITERATIONS, step_phase=epoch.step_phase)
    trial = Trial(experiment, withhold(experiment, fitting.seed, WITHHELD), fitting, fit, brief, "priors")
    best, least = Strengths(), trial.misfits()

    def gains(steps: list[Strengths], share: float = 0) -> bool:
        """Take these steps for as long as each gains."""
        nonlocal best, least
        with side_by_side(trial.problem.device, len(steps)) as each:
            phases = list(each(partial(_relaxed, trial, multiple=fitting.solver.smoothness), steps))
        for strengths, phase in zip(steps, phases, strict=True):
            misfits = trial.misfits(changes={"phase": phase})
            if not (lead_sigma(least, misfits) > SIGMA and misfits.sum() < (1 - share) * least.sum()):
                break
            best, least = strengths, misfits
        return best in steps

    quarter, half, *stronger = (Strengths(factor * best.smoothness) for factor in (1 / 4, 1 / 2, 2, 4))
    # What the model misses, the withheld counts share. A weaker prior would gain by putting it into u.
    if is_explained(trial.fit) and not gains(stronger) and gains([half], WEAKER_GAIN):
        gains([quarter], WEAKER_GAIN)
    if len(spanned_directions(experiment.g)) == 3:
        gains([replace(best, equilibrium=EQUILIBRIUM)])
    log.info("strengths of the priors: smoothness %.2g, equilibrium %.2g", best.smoothness, best.equilibrium)
    return replace(trial.fit, strengths=best, losses=fit.losses)


def gentler(epoch: Epoch, settled: Fit) -> Epoch:
    """For the next descent. A full step leaves ripples, which weaken the prior as features do.

    The counts judged it so weakened. Only if they took the most smoothness on offer do they want it stiffer.
    """
    is_smoothest = settled.strengths and settled.strengths.smoothness >= SMOOTHEST
    return epoch.model_copy(update={"step_phase": SHORTER * epoch.step_phase}) if is_smoothest else epoch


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
