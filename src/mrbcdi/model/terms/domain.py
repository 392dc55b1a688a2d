"""A reflection that sees only a part of the crystal, such as one twin domain:  amplitude *= share(x)

The scans of one of the fit's `groups` have one map. `solve.domains` finds them.
"""

from collections.abc import Callable

import numpy as np
from torch import Tensor

from ...body import level, normalised
from ...config.solver import Solver
from ...data import Experiment, Fit, Scan
from ..priors import total_variation
from ..view import View
from .base import Term

VARIATION = 0.3  # tuned; in a voxel's standard errors, as for the density


class Domain(Term):
    name, shape, limits = "domain", (1, 1, 1), (0, 1)  # on the box
    title = "Domains that some reflections do not see"

    def __init__(self, view: View, fit: Fit, start: np.ndarray) -> None:
        self.view, solid = view, normalised(fit.density).clip(0, 1)
        self.solid, self.error = view.constant(solid), float(np.sqrt(np.sum(solid**2) / (2 * view.photons)))

    @staticmethod
    def is_on(scan: Scan, experiment: Experiment, solver: Solver) -> bool:
        return False

    def key(self, fit: Fit, index: int) -> str:
        return f"{self.name} {fit.groups[index]}"

    @classmethod
    def regridded(cls, value: np.ndarray, move: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        return move(value)

    def on_wave(self, value: Tensor, amplitude: Tensor, phase: Tensor) -> tuple[Tensor, Tensor]:
        return amplitude * self.view.box.listed(value), phase

    def step(self) -> float:
        return 0.06

    def prior(self, value: Tensor) -> Tensor:
        share = value / level(value * self.solid)
        return VARIATION / self.error * total_variation(share, self.error, self.solid + 0.1)
