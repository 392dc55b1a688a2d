"""Adam over random minibatches of scans, resumable at any iteration."""

import logging
import math
import time
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from ..config.solver import Epoch, Solver
from ..data import Fit
from ..errors import MrbcdiError
from ..model.coherence import LARGEST_VARIANCE
from ..model.priors import roughness, total_variation
from .device import side_by_side
from .grid import OUTSIDE
from .journal import Journal
from .problem import Problem, State

log = logging.getLogger("mrbcdi")

MOMENTUM, SQUARES_MOMENTUM = 0.8, 0.98
# The priors' strengths and knees, in units of a voxel's standard error.
VARIATION, VARIATION_KNEE = 0.4, 0.3
SMOOTHNESS, SMOOTHNESS_KNEE = 2.0, 1.0
STEPS = {"offsets": 0.02, "blur": 0.06, "background": 0.1}
LIMITS = {"alpha": (OUTSIDE / 2, -OUTSIDE / 2), "blur": (0, LARGEST_VARIANCE), "background": (0, math.inf)}
CHECK_EVERY = 10  # iterations between looks at the loss, each of which waits for a GPU
LOG_SECONDS = 10


def descend(
    problem: Problem, start: Fit, epoch: Epoch, solver: Solver, seed: list[int], journal: Journal
) -> State:
    """The unknowns after the epoch's iterations, with `losses`."""
    steps, total = step_sizes(problem, epoch), epoch.minibatches * epoch.iterations
    if kept := journal.begin():
        state = {
            name: torch.tensor(a, device="cpu" if name == "done" else problem.device)
            for name, a in kept.items()
        }
        log.info("resuming after iteration %d of %d", state["done"], total)
    else:
        state = first_state(problem, start, list(steps), total)

    logged_at = time.monotonic()
    with side_by_side(problem.device, len(problem.misfits)) as each:
        for number in range(int(state["done"]) + 1, total + 1):
            batch = minibatch(len(problem.misfits), epoch, [*seed, (number - 1) // epoch.iterations])
            # The steps rise at first, while Adam learns the gradients' size, and fall to zero at the end.
            pace = min(1, number / 3, 2 * (total + 1 - number) / total)
            iterate(problem, state, batch, {name: pace * step for name, step in steps.items()}, solver, each)
            if number % CHECK_EVERY == 0 or number == total:
                loss = _checked_loss(state, number)
                if time.monotonic() - logged_at > LOG_SECONDS:
                    log.info("iteration %d of %d, loss %.4g", number, total, loss)
                    logged_at = time.monotonic()
            journal.record(state, finished=number == total)
    return state


def step_sizes(problem: Problem, epoch: Epoch) -> dict[str, float]:
    """Adam's step for each unknown that is fitted."""
    fitted = ["offsets"] * problem.fit_offsets + ["blur", "background"] * problem.fit_beam
    return {"alpha": epoch.step_density, "phase": epoch.step_phase} | {name: STEPS[name] for name in fitted}


def first_state(problem: Problem, fit: Fit, names: list[str], iterations: int) -> State:
    state = problem.unknowns(fit)
    state |= {
        f"{moment} {name}": torch.zeros_like(state[name]) for name in names for moment in ("mean", "square")
    }
    losses, dispersion = problem.tensor(np.zeros(iterations)), torch.ones((), device=problem.device)
    return state | {"losses": losses, "dispersion": dispersion, "done": torch.tensor(0)}


def minibatch(scans: int, epoch: Epoch, seed: list[int]) -> list[int]:
    """Drawn from its own seed, so that there is no random state to keep."""
    if epoch.scans_per_minibatch == "all" or epoch.scans_per_minibatch >= scans:
        return list(range(scans))
    return sorted(
        np.random.default_rng(seed).choice(scans, epoch.scans_per_minibatch, replace=False).tolist()
    )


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
        _adam(state, name, gradient / precision, step, done)


def _priors(problem: Problem, unknowns: State, solver: Solver, error: Tensor) -> Tensor:
    density = problem.density(unknowns)
    # Measured against the body's own level, the variation cannot be lowered by dimming the crystal.
    level = density.pow(3).sum() / density.square().sum()
    weight = (density.detach() + 0.02) * problem.envelope
    variation = total_variation(density / level, VARIATION_KNEE * error)
    bends = roughness(problem.phases(unknowns), weight, SMOOTHNESS_KNEE * error)
    return solver.total_variation * VARIATION * variation + solver.smoothness * SMOOTHNESS * bends


def _adam(state: State, name: str, gradient: Tensor, step: float, done: int) -> None:
    """Written out because the first use of torch.optim costs seconds of imports."""
    mean = state[f"mean {name}"].lerp_(gradient, 1 - MOMENTUM)
    square = state[f"square {name}"].lerp_(gradient * gradient, 1 - SQUARES_MOMENTUM)
    size = (square / (1 - SQUARES_MOMENTUM**done)).add_(1e-20).sqrt_()
    state[name].addcdiv_(mean, size, value=-step / (1 - MOMENTUM**done))
    if name in LIMITS:
        state[name].clamp_(*LIMITS[name])


def _checked_loss(state: State, number: int) -> float:
    loss = float(state["losses"][number - 1])
    if not (math.isfinite(loss) and state["phase"].isfinite().all()):
        raise MrbcdiError(
            f"The loss became nan by iteration {number}. Lower the plan's step sizes, and check the counts."
        )
    return loss
