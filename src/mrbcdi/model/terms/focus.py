"""A beam that lights the crystal unevenly:  amplitude *= exp(a quadratic in the two axes across the beam)"""

from typing import Any, ClassVar

import numpy as np
from torch import Tensor

from ...config.solver import Solver
from ...data import Experiment, Fit, Scan, voxel_centres
from ..view import View
from .base import FEWEST_SCANS, Term, switched

UNIT_NM = 100
STEEP = 0.05  # a judgement; of the amplitude in that length, more than absorption or a solid's density give


class Focus(Term):
    name = "focus"
    shape: ClassVar[tuple[int, ...]] = (5,)  # the factors of a, b, a^2, ab and b^2, in units of `UNIT_NM`
    title = "A focused beam"
    headings: ClassVar = {"unevenness": "Change of the beam's amplitude 100 nm from the centre (rms)"}

    def __init__(self, view: View, fit: Fit, start: np.ndarray) -> None:
        modes = _modes(*across_beam(view.scan) @ view.box.x.T / UNIT_NM)[: len(start)]
        weight = fit.density[view.envelope] ** 2
        modes -= np.average(modes, 1, weight, keepdims=True)  # a constant would only fight the scale
        self.modes, self.spread = view.constant(modes), np.sqrt(np.average(modes**2, 1, weight).max())

    @staticmethod
    def is_on(scan: Scan, experiment: Experiment, solver: Solver) -> bool:
        return experiment.reflections >= FEWEST_SCANS and _has_beam(scan, experiment, solver)

    @classmethod
    def inverted(cls, value: np.ndarray) -> np.ndarray:
        return value * _modes(np.array(-1), np.array(-1))[: len(value)]

    def on_wave(self, value: Tensor, amplitude: Tensor, phase: Tensor) -> tuple[Tensor, Tensor]:
        return amplitude * (value @ self.modes).exp(), phase

    def step(self) -> float:
        return 0.008 / self.spread  # the selection reaches an rms change of 30%

    @staticmethod
    def report(scan: Scan, value: np.ndarray) -> dict[str, Any]:
        angles = np.arange(8) * np.pi / 4
        changes = value @ _modes(np.cos(angles), np.sin(angles))[: len(value)]
        return {"unevenness": float(np.sqrt(np.mean(changes**2)))}


class Flank(Focus):
    """Only the slope, for fewer reflections than can tell it from the density's.

    It frees the slope from the density's prior. The result's density gets it back.
    """

    name, shape, title = "flank", (2,), "The flank of a focused beam"

    @staticmethod
    def is_on(scan: Scan, experiment: Experiment, solver: Solver) -> bool:
        return experiment.reflections < FEWEST_SCANS and _has_beam(scan, experiment, solver)

    @staticmethod
    def matters(scan: Scan, value: np.ndarray) -> bool:
        return bool(np.linalg.norm(value) > STEEP)

    def idle(self, value: Tensor) -> Tensor:
        return value * (value.norm() <= STEEP)


def as_lit(fit: Fit, scans: list[Scan]) -> np.ndarray:
    """The density as the counts give it: with the slope that `Flank` holds, in the mean over the scans."""
    if Flank.name not in fit.terms[0]:
        return fit.density
    slopes = [value @ across_beam(scan) for scan, value in zip(scans, fit.term(Flank.name), strict=True)]
    return fit.density * np.exp(voxel_centres(fit.alpha.shape, fit.voxel_nm) @ np.mean(slopes, 0) / UNIT_NM)


def across_beam(scan: Scan) -> np.ndarray:
    """Two orthonormal rows."""
    assert scan.incident is not None
    first = np.cross(scan.incident, scan.g)
    return np.array([first, np.cross(scan.incident, first)]) / np.linalg.norm(first)


def _has_beam(scan: Scan, experiment: Experiment, solver: Solver) -> bool:
    return scan.incident is not None and switched(solver.fit_beam, experiment)


def _modes(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.array([a, b, a * a, a * b, b * b])
