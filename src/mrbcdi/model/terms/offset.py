"""A peak that lies at `scan.peak + offset`, since a centre of mass is not exact:  phase += 2 pi offset.x"""

from typing import Any, ClassVar

import numpy as np
from torch import Tensor

from ...config.solver import Solver
from ...data import Experiment, Fit, Scan
from ..view import View
from .base import Term, switched


class Offset(Term):
    name, shape, in_search = "offset", (3,), True  # 1/nm
    refined = 0.25
    title = "Each peak's position"
    headings: ClassVar = {"offset_steps": "Peak offset along the scan's axes (steps)"}

    def __init__(self, view: View, fit: Fit, start: np.ndarray) -> None:
        self.ramps = view.constant(2 * np.pi * view.box.x.T)
        self.width_nm = view.box.spans(np.eye(3)).max()

    @staticmethod
    def is_on(scan: Scan, experiment: Experiment, solver: Solver) -> bool:
        return switched(solver.fit_offsets, experiment)

    def on_wave(self, value: Tensor, amplitude: Tensor, phase: Tensor) -> tuple[Tensor, Tensor]:
        return amplitude, phase + value @ self.ramps

    def step(self) -> float:
        return 0.08 / (np.pi * self.width_nm)  # radians at the crystal's end, like an epoch's `step_phase`

    @staticmethod
    def report(scan: Scan, value: np.ndarray) -> dict[str, Any]:
        return {"offset_steps": np.linalg.solve(scan.steps, value).tolist()}
