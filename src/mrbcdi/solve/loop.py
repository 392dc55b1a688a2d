"""An epoch's iterations of Adam over random minibatches of scans, resumable at any one."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ..config.solver import Epoch
from ..errors import MrbcdiError
from ..model.kernels import sqrt
from ..model.threads import side_by_side
from .fitting import Fitting
from .problem import Problem, State

log = logging.getLogger("mrbcdi")

CHECK_EVERY = 10  # iterations between looks at the loss, each of which waits for a GPU
LOG_SECONDS = 10
MOMENTS = ("mean", "square")

Step = Callable[[State, list[int], Callable], None]
"""One or more iterations in place, given the state, the minibatch and the `map` to take its scans with."""


@dataclass(frozen=True)
class Adam:
    """torch.optim.Adam, with its defaults. It is written out because that costs seconds of imports."""

    momentum: float = 0.9
    squares_momentum: float = 0.999
    epsilon: float = 1e-8

    def step(self, state: State, name: str, gradient: Tensor, rate: float) -> None:
        """Move one unknown in place. `state["done"]` must count this iteration already."""
        done = int(state["done"])
        mean = state[f"mean {name}"].lerp_(gradient, 1 - self.momentum)
        square = state[f"square {name}"].mul_(self.squares_momentum)
        square.addcmul_(gradient, gradient, value=1 - self.squares_momentum)
        filled = math.sqrt(1 - self.squares_momentum**done)
        size = sqrt(square).add_(filled * self.epsilon)
        state[name].addcdiv_(mean, size, value=-rate * filled / (1 - self.momentum**done))


def with_moments(unknowns: State, names: list[str], iterations: int) -> State:
    """The state before the first iteration. The counter `done` stays on the host."""
    moments = {f"{kind} {name}": torch.zeros_like(unknowns[name]) for name in names for kind in MOMENTS}
    return unknowns | moments | {"losses": unknowns["alpha"].new_zeros(iterations), "done": torch.tensor(0)}


def run_loop(
    problem: Problem, state: State, step: Step, epoch: Epoch, key: list[int], fitting: Fitting
) -> State:
    """The last state, without moments. What the journal has kept replaces the first.

    `key` joins the seed.
    """
    total, journal = epoch.minibatches * epoch.iterations, fitting.journal
    if kept := journal.begin():
        state = {name: torch.tensor(array, device=state[name].device) for name, array in kept.items()}
        log.info("resuming after iteration %d of %d", state["done"], total)

    logged_at = time.monotonic()
    tasks = max(len(problem.misfits), 1 if epoch.published else 2)  # a lone scan runs beside the priors
    with side_by_side(problem.device, tasks) as each:
        while (before := int(state["done"])) < total:
            seed = [fitting.seed, *key, before // epoch.iterations]
            step(state, minibatch(len(problem.misfits), epoch, seed), each)
            number = int(state["done"])
            if number // CHECK_EVERY > before // CHECK_EVERY or number == total:
                loss = _checked_loss(state, number)
                if time.monotonic() - logged_at > LOG_SECONDS:
                    log.info("iteration %d of %d, loss %.4g", number, total, loss)
                    logged_at = time.monotonic()
            if number == total:
                state = {name: value for name, value in state.items() if name.split()[0] not in MOMENTS}
            journal.record(state, finished=number == total)
    return state


def minibatch(scans: int, epoch: Epoch, seed: list[int]) -> list[int]:
    """Drawn from its own seed, so that there is no random state to keep."""
    if epoch.scans_per_minibatch == "all" or epoch.scans_per_minibatch >= scans:
        return list(range(scans))
    return sorted(np.random.default_rng(seed).choice(scans, epoch.scans_per_minibatch, False).tolist())


def _checked_loss(state: State, number: int) -> float:
    loss = float(state["losses"][number - 1])
    if not (math.isfinite(loss) and all(value.sum().isfinite() for value in state.values())):
        raise MrbcdiError(
            f"The loss became nan by iteration {number}. Lower the plan's step sizes, and check the counts."
        )
    return loss
