"""What all the descents of one job share."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..checkpoint import Checkpoint
from ..config.solver import Solver
from ..data import Geometry
from .problem import State


class Journal:
    """The descents of one job, in order. A rerun gets the finished ones back and resumes the last."""

    def __init__(self, checkpoint: Checkpoint | None = None) -> None:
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
                f"{self.number}:{name}": value.cpu().numpy().copy() for name, value in state.items()
            }
            if due:
                self.checkpoint.save(self.arrays)


@dataclass(frozen=True)
class Fitting:
    geometry: Geometry
    solver: Solver = field(default_factory=Solver)
    seed: int = 0
    device: str = "cpu"
    journal: Journal = field(default_factory=Journal)
    substrate: Sequence[float] | None = None
