"""Refraction and absorption:  wave *= exp(-k (beta + i delta) L), with L the path in the crystal, in and out.

The paths are those through the crystal with which a descent begins. For its inverted image, the same
counts would need the opposite phase, along the reversed paths. Where they cannot tell, the phase is the mean
of both, so that u is off by the same known amount either way.
"""

from typing import Any, ClassVar

import numpy as np
from scipy import special
from torch import Tensor

from ...body import path_nm
from ...config.solver import Solver
from ...data import Experiment, Fit, Scan, voxel_centres
from ...lattice import gold_delta, spanned_directions
from ..view import View
from .base import Term, switched

USUAL_BETA = 0.08  # over delta, for the heavy metals that refract enough to be seen; 0.084 for gold at 9 keV
FORWARD = np.eye(3)


class Refraction(Term):
    name, shape, limits, shared = "refraction", (), (0, 3), True  # delta, as a multiple of `unit`'s
    title = "Refraction and absorption"
    headings: ClassVar = {"delta": "Refractive index: delta", "beta": "Refractive index: beta"}

    def __init__(self, view: View, fit: Fit, start: np.ndarray) -> None:
        self.view, scan = view, view.scan
        (delta, beta), path = unit(scan), _radians(scan, fit)
        delay = (path - _radians(scan, fit, -FORWARD)) / 2 if fit.between_images else path
        self.phase, self.loss = view.listed(delta * delay), view.listed(beta * path)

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


def is_uncorrected(experiment: Experiment, fit: Fit) -> bool:
    """Whether the crystal may refract, and the fit has neither allowed for that nor ruled it out."""
    may = bool(experiment.scans[0].refraction) or experiment.source == "measured"
    return may and Refraction.name not in {*fit.terms[0], *fit.effects}


def open_phase(scan: Scan, fit: Fit, turn: np.ndarray = FORWARD) -> np.ndarray:
    """The delay by which this hand exceeds the mean of both: that of half of each beam's chord."""
    return unit(scan)[0] * (_radians(scan, fit, turn) + _radians(scan, fit, -turn)) / 2


def u_for_hand(experiment: Experiment, fit: Fit, own: bool) -> np.ndarray:
    """The u that leaves the waves as they are, once this hand is corrected in full, or else the other."""
    if Refraction.name not in fit.terms[0]:
        return fit.u
    held, wanted = 0 if fit.between_images else 1, 1 if own else -1  # times this hand's `open_phase`
    delays = fit.term(Refraction.name, ())[0] * np.array([open_phase(scan, fit) for scan in experiment.scans])
    return fit.u + _as_u(experiment, (held - wanted) * delays).astype(np.float32)


def open_variances(experiment: Experiment, fit: Fit, interior: np.ndarray) -> np.ndarray:
    """In nm^2 along each determined direction: of what refraction may leave in u, but for a uniform gradient.

    Uncorrected, that is its whole phase. Otherwise it is the part by which the hands differ from their mean:
    once if the fit lies between them, and twice if it has taken the wrong one.
    """
    directions, uncorrected = spanned_directions(experiment.g), is_uncorrected(experiment, fit)
    wrong = special.ndtr(-(fit.hand_sigma or 0))
    factor = 1 if uncorrected or fit.between_images else 2 * np.sqrt(wrong) * fit.term(Refraction.name, ())[0]
    if not (factor and has_beams(experiment)):
        return np.zeros(len(directions))
    phases = [
        unit(scan)[0] * _radians(scan, fit) if uncorrected else open_phase(scan, fit)
        for scan in experiment.scans
    ]
    u = (directions @ _as_u(experiment, factor * np.array(phases)[:, interior])).T
    plane = np.c_[voxel_centres(interior.shape, 1)[interior], np.ones(interior.sum())]
    return np.mean((u - plane @ np.linalg.lstsq(plane, u)[0]) ** 2, axis=0)


def has_beams(experiment: Experiment) -> bool:
    return all(scan.wavelength_nm for scan in experiment.scans)


def _as_u(experiment: Experiment, delays: np.ndarray) -> np.ndarray:
    """The displacement that best gives these, which have a row for each scan."""
    directions = spanned_directions(experiment.g)
    return np.tensordot(directions.T @ np.linalg.pinv(2 * np.pi * experiment.g @ directions.T), delays, 1)


def _radians(scan: Scan, fit: Fit, turn: np.ndarray = FORWARD) -> np.ndarray:
    """k L, less its mean, which would only fight the scale. `turn` acts on both beams."""
    assert scan.incident is not None and scan.diffracted is not None and scan.wavelength_nm
    path = path_nm(fit.density, fit.voxel_nm, turn @ scan.incident, turn @ scan.diffracted)
    return 2 * np.pi / scan.wavelength_nm * (path - np.average(path, weights=fit.density))
