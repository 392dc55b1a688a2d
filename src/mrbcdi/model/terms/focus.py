"""A beam that lights the crystal unevenly:  amplitude *= exp(a quadratic in the two axes across the beam)"""

from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from ...config.solver import Solver
from ...data import Experiment, Fit, Scan
from ..view import View
from .base import FEWEST_SCANS, Term, switched

UNIT_NM = 100


class Focus(Term):
    name, shape = "focus", (5,)  # the factors of a, b, a^2, ab and b^2, in units of `UNIT_NM`
    title = "A focused beam"
    headings: ClassVar = {"unevenness": "Change of the beam's amplitude 100 nm from the centre (rms)"}

    def __init__(self, view: View, fit: Fit, start: np.ndarray) -> None:
        assert view.scan.incident is not None
        first = np.cross(view.scan.incident, view.scan.g)
        across = np.array([first, np.cross(view.scan.incident, first)]) / np.linalg.norm(first)
        modes = _modes(*np.tensordot(across, view.box.x * view.envelope[..., None] / UNIT_NM, (1, 3)))
        weight = fit.density**2 / np.sum(fit.density**2)
        modes -= (modes * weight).sum((1, 2, 3), keepdims=True)  # a constant would only fight the scale
        self.modes, self.spread = view.constant(modes), np.sqrt((modes**2 * weight).sum((1, 2, 3)).max())

    @staticmethod
    def is_on(scan: Scan, experiment: Experiment, solver: Solver) -> bool:
        enough = experiment.reflections >= FEWEST_SCANS and scan.incident is not None
        return enough and switched(solver.fit_beam, experiment)

    def on_wave(self, value: Tensor, amplitude: Tensor, phase: Tensor) -> tuple[Tensor, Tensor]:
        return amplitude * torch.tensordot(value, self.modes, 1).exp(), phase

    def step(self) -> float:
        return 0.008 / self.spread  # the calibration reaches an rms change of 30%

    @staticmethod
    def report(scan: Scan, value: np.ndarray) -> dict[str, Any]:
        angles = np.arange(8) * np.pi / 4
        return {"unevenness": float(np.sqrt(np.mean((value @ _modes(np.cos(angles), np.sin(angles))) ** 2)))}


def _modes(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.array([a, b, a * a, a * b, b * b])
