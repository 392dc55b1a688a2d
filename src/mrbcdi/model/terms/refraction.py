"""Refraction and absorption:  wave *= exp(-k (beta + i delta) L), with L the path in the crystal, in and out.

The paths are those through the crystal with which a descent begins.
"""

from typing import Any, ClassVar

import numpy as np
from torch import Tensor

from ...body import path_nm
from ...config.solver import Solver
from ...data import Experiment, Fit, Scan
from ...lattice import gold_delta
from ..view import View
from .base import Term, switched

USUAL_BETA = 0.08  # over delta, for the heavy metals that refract enough to be seen; 0.084 for gold at 9 keV


class Refraction(Term):
    name, shape, limits, shared = "refraction", (), (0, 3), True  # delta, as a multiple of `unit`'s
    title = "Refraction and absorption"
    headings: ClassVar = {"delta": "Refractive index: delta", "beta": "Refractive index: beta"}

    def __init__(self, view: View, fit: Fit, start: np.ndarray) -> None:
        self.view, scan = view, view.scan
        assert scan.incident is not None and scan.diffracted is not None and scan.wavelength_nm
        path = path_nm(fit.density, fit.voxel_nm, scan.incident, scan.diffracted)
        path -= np.average(path, weights=fit.density)  # a constant would only fight the scale
        self.phase, self.loss = (view.constant(2 * np.pi / scan.wavelength_nm * n * path) for n in unit(scan))

    @staticmethod
    def is_on(scan: Scan, experiment: Experiment, solver: Solver) -> bool:
        fitted = experiment.spare > 0 and switched(solver.fit_beam, experiment)
        return bool(scan.wavelength_nm and (scan.refraction or fitted))

    @classmethod
    def is_optional(cls, scan: Scan) -> bool:
        return not scan.refraction

    @classmethod
    def blank(cls, scan: Scan) -> np.ndarray:
        return np.array(float(bool(scan.refraction)))

    def on_wave(self, value: Tensor, amplitude: Tensor, phase: Tensor) -> tuple[Tensor, Tensor]:
        return amplitude * (-value * self.loss).exp(), phase - value * self.phase

    def step(self) -> float:
        return 0 if self.view.scan.refraction else 0.08

    @staticmethod
    def report(scan: Scan, value: np.ndarray) -> dict[str, Any]:
        return {key: float(value * n) for key, n in zip(("delta", "beta"), unit(scan), strict=True)}


def unit(scan: Scan) -> list[float]:
    """The material's delta and beta, or without one those of a metal as dense as gold."""
    delta = gold_delta(scan.wavelength_nm or 0)
    return scan.refraction or [delta, USUAL_BETA * delta]
