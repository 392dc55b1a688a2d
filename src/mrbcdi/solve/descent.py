"""The default optimiser: Adam with a step for each kind of unknown, and priors set from the counts."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from ..body import level
from ..config.solver import Epoch, Solver
from ..data import OUTSIDE, Fit
from ..model.priors import Bending, roughness, total_variation
from .fitting import Fitting
from .gradients import Gradients
from .loop import Adam, run_loop, with_moments
from .problem import Problem, State
from .stages import OFTEN

ADAM = Adam(momentum=0.75, squares_momentum=0.8, epsilon=1e-10)  # tuned, for epochs of some 30 steps
NEWTON = 0.6  # of a full step, since other unknowns answer the same residual at the same time
NEWTON_MOMENTUM = 0.6  # tuned; on a peak's flank, a frame's flux and its angle are hard to tell apart
# The priors' strengths and knees, in units of a voxel's standard error; tuned.
VARIATION, VARIATION_KNEE = 0.4, 0.3
ROUGHNESS, ROUGHNESS_KNEE = 2.0, 1.0
VOXEL_ERROR = 0.009  # tuned; what the voxel model itself gets wrong, which more photons do not mend


def descend(problem: Problem, start: Fit, epoch: Epoch, key: list[int], fitting: Fitting) -> State:
    """The unknowns after the epoch's iterations, with `losses`.

    Exact gradients are taken at intervals, which grow as the descent settles. See `Gradients`.
    """
    total, longest = epoch.minibatches * epoch.iterations, _longest_interval(problem, fitting.solver)

    def step(state: State, batch: list[int], each: Callable) -> None:
        done = int(state["done"])
        count = min(longest, OFTEN + done // 2, epoch.iterations - done % epoch.iterations)
        paces = [pace(done + 1 + number, total) for number in range(count)]
        iterate(problem, state, batch, step_sizes(problem, epoch, done / total), paces, fitting.solver, each)

    state = first_state(problem, start, list(step_sizes(problem, epoch)), total)
    return run_loop(problem, state, step, epoch, key, fitting)


def _longest_interval(problem: Problem, solver: Solver) -> int:
    if solver.loss != "poisson":  # where it is dark, no stand-in curves as the amplitudes' misfit does
        return 1
    if problem.stage.settles and any(term.creeps for term in problem.all_terms.values()):
        return OFTEN
    late = any(term.step() and not term.acts("on_wave") for term in problem.all_terms.values())
    return (
        min(problem.stage.exact_every, OFTEN)
        if late and problem.stage.finds_late
        else problem.stage.exact_every
    )


def pace(number: int, total: int) -> float:
    """The steps rise at first, while Adam learns the gradients' size, and fall to zero at the end."""
    return min(1, number / 2, 2 * (total + 1 - number) / total)


def step_sizes(problem: Problem, epoch: Epoch, progress: float = 1) -> dict[str, float]:
    """The step of each unknown that moves, when this share of the descent is done."""
    stage, steps = problem.stage, {"alpha": epoch.step_density, "phase": epoch.step_phase}
    for key, term in problem.all_terms.items():
        still = progress < term.waits or (stage.holds_late and not term.acts("on_wave"))
        if not still and (step := term.step() * (term.refined if stage.refines else 1)):
            steps[key] = step
    return steps


def first_state(problem: Problem, fit: Fit, names: list[str], iterations: int) -> State:
    state = problem.unknowns(fit) | {"dispersion": torch.ones((), device=problem.device)}
    return with_moments(state, names, iterations)


def iterate(
    problem: Problem,
    state: State,
    batch: list[int],
    steps: dict,
    paces: list[float],
    solver: Solver,
    each: Callable = map,
) -> None:
    """An iteration for each of the `paces`, the factors on the steps. In place, and never waiting."""
    photons, done = float(problem.photons[batch].sum()), int(state["done"])  # the counter stays on the host
    gradients_at = Gradients(problem, batch, set(steps), len(paces) > 1, each)
    for number, factor in enumerate(paces):
        precision, error = standard_error(problem, state, photons)
        gradients = gradients_at(state, partial(_priors, problem, solver, precision, error))
        if number == 0:
            misfit = torch.stack([gradients_at.misfits[scan] for scan in batch]).sum()
            state["losses"][done : done + len(paces)] = misfit / (2 * photons)
            state["dispersion"] = (misfit / sum(problem.misfits[scan].lit for scan in batch)).clamp(min=1)
            _newton_steps(problem, state, gradients, steps, paces)
        # One step settles each scale, since the gradient in its log is the surplus of expected photons.
        state["scale"] /= (1 + gradients["scale"] * state["scale"] / gradients_at.photons).clamp(0.5, 2)
        _adam_steps(problem, state, gradients, {name: factor * steps[name] for name in steps}, precision)


def _newton_steps(problem: Problem, state: State, gradients: State, steps: dict, paces: list[float]) -> None:
    """Of the terms with a stiffness. They are taken on the exact gradient, once for all the `paces`."""
    for name, term in problem.all_terms.items():
        if name in steps and term.stiffness() is not None:
            sharing = [terms[name].stiffness() for terms in problem.terms if name in terms]
            stiffness = sum(part for part in sharing if part is not None)
            move = state[f"mean {name}"].mul_(NEWTON_MOMENTUM)
            move += NEWTON * gradients.get(name, 0) / stiffness / term.step()
            state[name] -= move.clamp_(-len(paces), len(paces)) * paces[0] * steps[name]
            term.constrain(state[name])


def _adam_steps(problem: Problem, state: State, gradients: State, steps: dict, precision: Tensor) -> None:
    """Of all other unknowns."""
    state["done"] += 1
    for name, step in steps.items():
        term = problem.all_terms.get(name)
        if not term or term.stiffness() is None:
            gradient = gradients[name] / precision if name in gradients else torch.zeros_like(state[name])
            ADAM.step(state, name, gradient, step)
            if term:
                term.constrain(state[name])
    state["alpha"].clamp_(OUTSIDE / 2, -OUTSIDE / 2)


def standard_error(problem: Problem, state: State, photons: float) -> tuple[Tensor, Tensor]:
    """The misfit's curvature in one voxel's density or phase, and that voxel's standard error.

    The error is widened where the model misses by more than noise, and is never below the voxels' own.
    """
    precision = 2 * photons / problem.density(state).square().sum()
    return precision, (state["dispersion"] / precision + VOXEL_ERROR**2).sqrt()


def _priors(problem: Problem, solver: Solver, precision: Tensor, error: Tensor, unknowns: State) -> Tensor:
    density, phase = problem.density(unknowns), unknowns["phase"]
    # Measured against the body's own level, the variation cannot be lowered by dimming the crystal.
    solid = density / level(density)
    on_density = VARIATION * total_variation(solid, VARIATION_KNEE * error)
    if problem.stage.searching:
        weight = (density.detach() + 0.02) * problem.envelope
        phases = torch.tensordot(problem.to_phases, phase, 1)
        on_u = ROUGHNESS * roughness(phases, weight, ROUGHNESS_KNEE * error)
    else:
        on_u = Bending(solid.detach(), problem.to_phases, problem.to_u, error)(phase, problem.strengths)
    return precision * error * (solver.total_variation * on_density + solver.smoothness * on_u)
