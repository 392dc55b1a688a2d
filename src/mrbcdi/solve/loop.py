"""An epoch's iterations of Adam over random minibatches of scans, resumable at any one."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.optim.adam import adam

from ..config.solver import Epoch
from ..errors import MrbcdiError
from ..model.threads import side_by_side
from .fitting import Fitting
from .problem import Problem, State

log = logging.getLogger("mrbcdi")

LOG_SECONDS = 10  # between looks at the loss, each of which waits for a GPU
MOMENTS = ("mean", "square")

Step = Callable[[State, list[int], Callable], None]
"""One or more iterations in place, given the state, the minibatch and the `map` to take its scans with."""


@dataclass(frozen=True)
class Adam:
    """torch's Adam in its functional form, so that its moments lie in the state that a checkpoint keeps."""

    momentum: float = 0.9
    squares_momentum: float = 0.999
    epsilon: float = 1e-8

    def step(self, state: State, name: str, gradient: Tensor, rate: float) -> None:
        """Move one unknown in place. `state["done"]` must count this iteration already."""
        adam(
            params=[state[name]],
            grads=[gradient],
            exp_avgs=[state[f"mean {name}"]],
            exp_avg_sqs=[state[f"square {name}"]],
            max_exp_avg_sqs=[],
            state_steps=[state["done"] - 1.0],
            lr=rate,
            beta1=self.momentum,
            beta2=self.squares_momentum,
            eps=self.epsilon,
            weight_decay=0,
            amsgrad=False,
            maximize=False,
        )


def with_moments(unknowns: State, names: list[str], iterations: int) -> State:
    """The state before the first iteration. The counter `done` stays on the host."""
    moments = {f"{kind} {name}": torch.zeros_like(unknowns[name]) for name in names for kind in MOMENTS}
    return unknowns | moments | {"losses": unknowns[names[0]].new_zeros(iterations), "done": torch.tensor(0)}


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
            if time.monotonic() - logged_at > LOG_SECONDS:
                _check_finite(state)
                log.info("iteration %d of %d, loss %.4g", number, total, state["losses"][number - 1].item())
                logged_at = time.monotonic()
            if number == total:
                _check_finite(state)
                state = {name: value for name, value in state.items() if name.split()[0] not in MOMENTS}
            journal.record(state, finished=number == total)
    return state


def minibatch(scans: int, epoch: Epoch, seed: list[int]) -> list[int]:
    """Drawn from its own seed, so that there is no random state to keep."""
    if epoch.scans_per_minibatch == "all" or epoch.scans_per_minibatch >= scans:
        return list(range(scans))
    return sorted(np.random.default_rng(seed).choice(scans, epoch.scans_per_minibatch, False).tolist())


def _check_finite(state: State) -> None:
    if not torch.stack([value.sum() for name, value in state.items() if name != "done"]).isfinite().all():
        raise MrbcdiError(
            f"The loss became nan by iteration {int(state['done'])}. "
            "Lower the plan's step sizes, and check the counts."
        )
