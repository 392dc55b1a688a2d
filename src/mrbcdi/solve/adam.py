"""Adam on a state of plain tensors. It is written out because torch.optim costs seconds of imports."""

from dataclasses import dataclass

import torch
from torch import Tensor

from .problem import State


@dataclass(frozen=True)
class Adam:
    """The defaults are those of torch.optim.Adam."""

    momentum: float = 0.9
    squares_momentum: float = 0.999
    epsilon: float = 1e-8

    def step(self, state: State, name: str, gradient: Tensor, rate: float) -> None:
        """Move one unknown in place. `state["done"]` must count this iteration already."""
        done = int(state["done"])
        mean = state[f"mean {name}"].lerp_(gradient, 1 - self.momentum)
        square = state[f"square {name}"].lerp_(gradient * gradient, 1 - self.squares_momentum)
        size = (square / (1 - self.squares_momentum**done)).sqrt_().add_(self.epsilon)
        state[name].addcdiv_(mean, size, value=-rate / (1 - self.momentum**done))


def with_moments(unknowns: State, names: list[str], iterations: int) -> State:
    """The state before the first iteration. The counter `done` stays on the host."""
    moments = {
        f"{kind} {name}": torch.zeros_like(unknowns[name]) for name in names for kind in ("mean", "square")
    }
    return unknowns | moments | {"losses": unknowns["alpha"].new_zeros(iterations), "done": torch.tensor(0)}
