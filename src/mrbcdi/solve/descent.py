"""The default optimiser: Adam with a step for each kind of unknown, and priors set from the counts."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from ..config.solver import Epoch, Solver
from ..data import Fit
from ..model.coherence import LARGEST_VARIANCE
from ..model.priors import roughness, total_variation
from .adam import Adam, with_moments
from .grid import OUTSIDE
from .journal import Journal
from .loop import run_loop
from .problem import Problem, State

ADAM = Adam(momentum=0.8, squares_momentum=0.98, epsilon=1e-10)
# The priors' strengths and knees, in units of a voxel's standard error.
VARIATION, VARIATION_KNEE = 0.4, 0.3
SMOOTHNESS, SMOOTHNESS_KNEE = 2.0, 1.0
STEPS = {"offsets": 0.02, "blur": 0.06, "background": 0.1}
LIMITS = {"alpha": (OUTSIDE / 2, -OUTSIDE / 2), "blur": (0, LARGEST_VARIANCE), "background": (0, math.inf)}


def descend(
    problem: Problem, start: Fit, epoch: Epoch, solver: Solver, seed: list[int], journal: Journal
) -> State:
    """The unknowns after the epoch's iterations, with `losses`."""
    steps, total = step_sizes(problem, epoch), epoch.minibatches * epoch.iterations

    def step(state: State, batch: list[int], each: Callable) -> None:
        # The steps rise at first, while Adam learns the gradients' size, and fall to zero at the end.
        number = int(state["done"]) + 1
        pace = min(1, number / 3, 2 * (total + 1 - number) / total)
        iterate(problem, state, batch, {name: pace * step for name, step in steps.items()}, solver, each)

    return run_loop(problem, first_state(problem, start, list(steps), total), step, epoch, seed, journal)


def step_sizes(problem: Problem, epoch: Epoch) -> dict[str, float]:
    """Adam's step for each unknown that is fitted."""
    fitted = ["offsets"] * problem.fit_offsets + ["blur", "background"] * problem.fit_beam
    return {"alpha": epoch.step_density, "phase": epoch.step_phase} | {name: STEPS[name] for name in fitted}


def first_state(problem: Problem, fit: Fit, names: list[str], iterations: int) -> State:
    state = problem.unknowns(fit) | {"dispersion": torch.ones((), device=problem.device)}
    return with_moments(state, names, iterations)


def iterate(
    problem: Problem,
    state: State,
    batch: list[int],
    steps: dict[str, float],
    solver: Solver,
    each: Callable = map,
) -> None:
    """One step, in place. Nothing here waits for the device."""
    names, photons = [*steps, "scale"], float(problem.photons[batch].sum())
    # The misfit's curvature in one voxel's density or phase. It gives that voxel's standard error,
    # which is widened where the model misses by more than noise.
    precision = 2 * photons / problem.density(state).square().sum()
    error = (state["dispersion"] / precision).sqrt()

    def term(scan: int | None) -> tuple[Tensor, ...]:
        """One scan's misfit, or the priors, and its gradients."""
        unknowns = state | {name: state[name].detach().requires_grad_() for name in names}
        if scan is None:
            value = precision * error * _priors(problem, unknowns, solver, error)
        else:
            value = problem.misfits[scan](*problem.arguments(unknowns, scan))
        return value.detach(), *torch.autograd.grad(
            value, [unknowns[name] for name in names], materialize_grads=True
        )

    values, *parts = zip(*each(term, [None, *batch]), strict=True)
    *gradients, by_scale = (sum(part[1:], part[0]) for part in parts)

    done, misfit = int(state["done"].add_(1)), torch.stack(values[1:]).sum()  # the counter stays on the host
    state["losses"][done - 1] = misfit / (2 * photons)
    state["dispersion"] = (misfit / sum(problem.misfits[scan].lit for scan in batch)).clamp(min=1)
    # One Newton step settles each scale: the misfit's curvature in log(scale) is the scan's photons.
    state["scale"].mul_((1 - by_scale * state["scale"] / problem.photons_on_device).clamp(0.5, 2))
    for (name, step), gradient in zip(steps.items(), gradients, strict=True):
        ADAM.step(state, name, gradient / precision, step)
        if name in LIMITS:
            state[name].clamp_(*LIMITS[name])


def _priors(problem: Problem, unknowns: State, solver: Solver, error: Tensor) -> Tensor:
    density = problem.density(unknowns)
    # Measured against the body's own level, the variation cannot be lowered by dimming the crystal.
    level = density.pow(3).sum() / density.square().sum()
    weight = (density.detach() + 0.02) * problem.envelope
    variation = total_variation(density / level, VARIATION_KNEE * error)
    bends = roughness(problem.phases(unknowns), weight, SMOOTHNESS_KNEE * error)
    return solver.total_variation * VARIATION * variation + solver.smoothness * SMOOTHNESS * bends
