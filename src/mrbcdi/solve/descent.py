"""Adam over random minibatches of scans, resumable at any iteration."""

import logging
import math
import time

import numpy as np
import torch

from ..checkpoint import Checkpoint
from ..config.solver import Epoch, Solver
from ..data import Fit
from ..errors import MrbcdiError
from ..model.coherence import LARGEST_VARIANCE
from ..model.priors import roughness, total_variation
from .grid import OUTSIDE
from .problem import Problem, State

log = logging.getLogger("mrbcdi")

MOMENTUM, SQUARES_MOMENTUM = 0.8, 0.98
# The priors' strengths and knees, in units of a voxel's standard error.
VARIATION, VARIATION_KNEE = 0.6, 1.0
SMOOTHNESS, SMOOTHNESS_KNEE = 2.0, 1.0
STEPS = {"offsets": 0.02, "blur": 0.06, "background": 0.1}
LIMITS = {"alpha": (OUTSIDE / 2, -OUTSIDE / 2), "blur": (0, LARGEST_VARIANCE), "background": (0, math.inf)}
CHECK_EVERY = 20  # iterations between looks at the loss, each of which waits for a GPU
LOG_SECONDS = 10


class Journal:
    """The descents of one job, in order. A rerun gets the finished ones back and resumes the last."""

    def __init__(self, checkpoint: Checkpoint | None) -> None:
        self.checkpoint, self.number = checkpoint, 0
        self.arrays = (checkpoint.load() if checkpoint else None) or {}

    def resumes(self) -> bool:
        """Whether the next descent is under way already, so that its start does not matter."""
        return f"{self.number + 1}:done" in self.arrays

    def begin(self) -> dict[str, np.ndarray]:
        """What is kept of the next descent, if anything."""
        self.number += 1
        prefix = f"{self.number}:"
        return {
            name.removeprefix(prefix): array for name, array in self.arrays.items() if name.startswith(prefix)
        }

    def record(self, state: State, finished: bool) -> None:
        if self.checkpoint and ((due := self.checkpoint.due()) or finished):
            self.arrays |= {
                f"{self.number}:{name}": value.detach().cpu().numpy().copy() for name, value in state.items()
            }
            if due:
                self.checkpoint.save(self.arrays)


def descend(
    problem: Problem, start: Fit, epoch: Epoch, solver: Solver, seed: list[int], journal: Journal
) -> State:
    """The unknowns after the epoch's iterations, with `losses`."""
    steps = {"alpha": epoch.step_density, "phase": epoch.step_phase}
    steps |= {
        name: STEPS[name]
        for name in ["offsets"] * problem.fit_offsets + ["blur", "background"] * problem.fit_beam
    }
    total = epoch.minibatches * epoch.iterations
    if kept := journal.begin():
        state = {
            name: torch.tensor(array, device="cpu" if name == "done" else problem.device)
            for name, array in kept.items()
        }
        log.info("resuming after iteration %d of %d", state["done"], total)
    else:
        state = first_state(problem, start, list(steps), total)

    logged_at = time.monotonic()
    for done in range(int(state["done"]), total):
        batch = _minibatch(len(problem.misfits), epoch, [*seed, done // epoch.iterations])
        # The steps rise over the first iterations, while Adam learns the gradients' size, and end at zero.
        pace = min(1, (done + 1) / 3, 2 * (total - done) / total)
        iterate(problem, state, batch, {name: pace * step for name, step in steps.items()}, solver)
        if (done + 1) % CHECK_EVERY == 0 or done + 1 == total:
            loss = float(state["losses"][done])
            if not math.isfinite(loss):
                raise MrbcdiError(
                    f"The loss became {loss} by iteration {done + 1}. Lower the plan's step sizes, and check the counts."
                )
            if time.monotonic() - logged_at > LOG_SECONDS:
                log.info("iteration %d of %d, loss %.4g", done + 1, total, loss)
                logged_at = time.monotonic()
        journal.record(state, finished=done + 1 == total)
    return state


def first_state(problem: Problem, fit: Fit, names: list[str], iterations: int) -> State:
    state = problem.unknowns(fit)
    state |= {
        f"{moment} {name}": torch.zeros_like(state[name]) for name in names for moment in ("mean", "square")
    }
    return state | {"losses": problem.tensor(np.zeros(iterations)), "done": torch.tensor(0)}


def iterate(
    problem: Problem, state: State, batch: list[int], steps: dict[str, float], solver: Solver
) -> None:
    """One step, in place. Nothing here waits for the device."""
    unknowns = state | {name: state[name].detach().requires_grad_() for name in [*steps, "scale"]}
    density, phases = problem.fields(unknowns)
    arguments = problem.arguments(unknowns, density, phases, batch)
    misfit = torch.stack(
        [problem.misfits[i](*given) for i, given in zip(batch, arguments, strict=True)]
    ).sum()
    photons = float(problem.photons[batch].sum())

    # A voxel's standard error follows from its photons, widened where the model misses by more than noise.
    weight = density.detach()
    dispersion = (misfit.detach() / sum(problem.misfits[i].lit for i in batch)).clamp(min=1)
    precision = 2 * photons / weight.square().sum()
    error = (dispersion / precision).sqrt()
    objective = misfit / precision
    if solver.total_variation:
        level = (
            density.pow(3).sum() / density.square().sum()
        )  # or the prior would gain by dimming the crystal
        variation = total_variation(density / level, VARIATION_KNEE * error)
        objective = objective + solver.total_variation * VARIATION * error * variation
    if solver.smoothness:
        weight = (weight + 0.02) * problem.envelope
        objective = objective + solver.smoothness * SMOOTHNESS * error * roughness(
            phases, weight, SMOOTHNESS_KNEE * error
        )
    *gradients, by_scale = torch.autograd.grad(objective, [unknowns[name] for name in [*steps, "scale"]])

    done = int(state["done"].add_(1))  # this counter stays on the host
    state["losses"][done - 1] = misfit.detach() / (2 * photons)
    # One Newton step settles each scale: the misfit's curvature in log(scale) is the scan's photons.
    state["scale"].mul_((1 - by_scale * state["scale"] * precision / problem.photons_on_device).clamp(0.5, 2))
    for (name, step), gradient in zip(steps.items(), gradients, strict=True):
        mean = state[f"mean {name}"].lerp_(gradient, 1 - MOMENTUM)
        square = state[f"square {name}"].lerp_(gradient * gradient, 1 - SQUARES_MOMENTUM)
        size = (square / (1 - SQUARES_MOMENTUM**done)).add_(1e-20).sqrt_()
        state[name].addcdiv_(mean, size, value=-step / (1 - MOMENTUM**done))
        if name in LIMITS:
            state[name].clamp_(*LIMITS[name])


def _minibatch(scans: int, epoch: Epoch, seed: list[int]) -> list[int]:
    """Drawn from its own seed, so that there is no random state to keep."""
    if epoch.scans_per_minibatch == "all" or epoch.scans_per_minibatch >= scans:
        return list(range(scans))
    return sorted(
        np.random.default_rng(seed).choice(scans, epoch.scans_per_minibatch, replace=False).tolist()
    )
