"""The default optimiser: Adam with a step for each kind of unknown, and priors set from the counts."""

from collections.abc import Callable

import torch
from torch import Tensor

from ..body import level
from ..config.solver import Epoch, Solver
from ..data import OUTSIDE, Fit
from ..model.priors import Bending, roughness, total_variation
from .fitting import Fitting
from .loop import Adam, run_loop, with_moments
from .problem import Problem, State

ADAM = Adam(momentum=0.8, squares_momentum=0.98, epsilon=1e-10)  # tuned, for epochs of some 30 steps
NEWTON = 0.5  # of a full step, since other unknowns answer the same residual at the same time
NEWTON_MOMENTUM = 0.75  # tuned; on a peak's flank, a frame's flux and its angle are hard to tell apart
# The priors' strengths and knees, in units of a voxel's standard error; tuned.
VARIATION, VARIATION_KNEE = 0.4, 0.3
ROUGHNESS, ROUGHNESS_KNEE = 2.0, 1.0
VOXEL_ERROR = 0.009  # tuned; what the voxel model itself gets wrong, which more photons do not mend


def descend(problem: Problem, start: Fit, epoch: Epoch, key: list[int], fitting: Fitting) -> State:
    """The unknowns after the epoch's iterations, with `losses`."""
    steps, total = step_sizes(problem, epoch), epoch.minibatches * epoch.iterations

    def step(state: State, batch: list[int], each: Callable) -> None:
        number = int(state["done"]) + 1
        waiting = {key for key, term in problem.all_terms.items() if number <= term.waits * total}
        paced = {key: pace(number, total) * step for key, step in steps.items() if key not in waiting}
        iterate(problem, state, batch, paced, fitting.solver, each)

    return run_loop(problem, first_state(problem, start, list(steps), total), step, epoch, key, fitting)


def pace(number: int, total: int) -> float:
    """The steps rise at first, while Adam learns the gradients' size, and fall to zero at the end."""
    return min(1, number / 3, 2 * (total + 1 - number) / total)


def step_sizes(problem: Problem, epoch: Epoch) -> dict[str, float]:
    """Adam's step for each unknown."""
    free = {
        key: term
        for key, term in problem.all_terms.items()
        if problem.calibrating or not term.only_calibrated
    }
    steps = {key: term.step() for key, term in free.items() if term.step()}
    return {"alpha": epoch.step_density, "phase": epoch.step_phase} | steps


def first_state(problem: Problem, fit: Fit, names: list[str], iterations: int) -> State:
    state = problem.unknowns(fit) | {"dispersion": torch.ones((), device=problem.device)}
    return with_moments(state, names, iterations)


def iterate(
    problem: Problem, state: State, batch: list[int], steps: dict, solver: Solver, each: Callable = map
) -> None:
    """One step, in place. Nothing here waits for the device."""
    photons = float(problem.photons[batch].sum())
    precision, error = standard_error(problem, state, photons)

    def share(scan: int | None) -> tuple[Tensor, State]:
        """One scan's misfit, or the crystal's priors, and the gradients."""
        names = ["alpha", "phase"] + (
            [] if scan is None else ["scale", *(steps.keys() & problem.terms[scan])]
        )
        unknowns = state | {name: state[name].detach().requires_grad_() for name in names}
        if scan is None:
            value = total = precision * error * _priors(problem, unknowns, solver, error)
        else:
            terms = problem.values(unknowns, scan)
            value = problem.misfits[scan](problem.wave(unknowns, scan), terms)
            total = value + sum(term.prior(unknown) for term, unknown in terms.items())
        gradients = torch.autograd.grad(total, [unknowns[name] for name in names], materialize_grads=True)
        return value.detach(), dict(zip(names, gradients, strict=True))

    def gradient(name: str) -> Tensor:
        return sum((part[name] for part in parts if name in part), torch.zeros_like(state[name]))

    values, parts = zip(*each(share, [None, *batch]), strict=True)
    done, misfit = int(state["done"].add_(1)), torch.stack(values[1:]).sum()  # the counter stays on the host
    state["losses"][done - 1] = misfit / (2 * photons)
    state["dispersion"] = (misfit / sum(problem.misfits[scan].lit for scan in batch)).clamp(min=1)
    # One Newton step settles each scale: the misfit's curvature in log(scale) is the scan's photons.
    state["scale"].mul_((1 - gradient("scale") * state["scale"] / problem.photons_on_device).clamp(0.5, 2))
    for name, step in steps.items():
        if (term := problem.all_terms.get(name)) and (stiffness := term.stiffness()) is not None:
            move = (
                state[f"mean {name}"]
                .mul_(NEWTON_MOMENTUM)
                .add_(NEWTON * gradient(name) / stiffness / term.step())
            )
            state[name] -= move.clamp_(-1, 1) * step
        else:
            ADAM.step(state, name, gradient(name) / precision, step)
    state["alpha"].clamp_(OUTSIDE / 2, -OUTSIDE / 2)
    for key, term in problem.all_terms.items():
        term.constrain(state[key])


def standard_error(problem: Problem, state: State, photons: float) -> tuple[Tensor, Tensor]:
    """The misfit's curvature in one voxel's density or phase, and that voxel's standard error.

    The error is widened where the model misses by more than noise, and is never below the voxels' own.
    """
    precision = 2 * photons / problem.density(state).square().sum()
    return precision, (state["dispersion"] / precision + VOXEL_ERROR**2).sqrt()


def _priors(problem: Problem, unknowns: State, solver: Solver, error: Tensor) -> Tensor:
    density, phase = problem.density(unknowns), unknowns["phase"]
    # Measured against the body's own level, the variation cannot be lowered by dimming the crystal.
    solid = density / level(density)
    on_density = VARIATION * total_variation(solid, VARIATION_KNEE * error)
    if problem.searching:
        weight = (density.detach() + 0.02) * problem.envelope
        phases = torch.tensordot(problem.to_phases, phase, 1)
        on_u = ROUGHNESS * roughness(phases, weight, ROUGHNESS_KNEE * error)
    else:
        on_u = Bending(solid.detach(), problem.to_phases, problem.to_u, error)(phase, problem.strengths)
    return solver.total_variation * on_density + solver.smoothness * on_u
