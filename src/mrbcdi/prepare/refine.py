"""Least squares for the orientation, and if asked the cell and the motors' offsets."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..config.instrument import Instrument
from ..config.measured import Refine
from ..errors import MrbcdiError
from ..lattice import g_sample, spanned_directions
from .diffractometer import ENERGY, Pose, motor_steps, rotation, scattering_vector
from .indexing import best_rotation


@dataclass(frozen=True)
class Refined:
    orientation: np.ndarray
    lattice: list[float]
    offsets: dict[str, float]  # degrees, beyond those of the beamline's entry
    offset_sd: dict[str, float]  # standard errors; empty where the fit has no residual to tell them from


def refine(
    settings: Refine,
    instrument: Instrument,
    poses: list[Pose],
    hkl: np.ndarray,
    lattice: Sequence[float],
    guess: np.ndarray,
) -> Refined:
    """Minimise the distances between the peaks and their lattice points."""
    motors = list(instrument.by_motor(dict.fromkeys(settings.offsets)))
    groups = _free_parameters(lattice) if settings.lattice else []

    def cell(x: np.ndarray) -> list[float]:
        values = np.array(lattice, float)
        for group, percent in zip(groups, x[len(motors) :], strict=True):
            values[group] *= 1 + percent / 100
        return values.tolist()

    def peaks(x: np.ndarray) -> np.ndarray:
        offsets = dict(zip(motors, x, strict=False))
        return np.array([scattering_vector(instrument, pose.turned(offsets)) for pose in poses])

    def vectors(x: np.ndarray) -> np.ndarray:
        return g_sample(cell(x), np.eye(3), hkl.T).T

    def misses(x: np.ndarray) -> np.ndarray:
        """For each trial the best rotation is known in closed form."""
        found, expected = peaks(x), vectors(x)
        return (expected @ best_rotation(expected, found, guess).T - found).ravel()

    x, sd = np.zeros(len(motors) + len(groups)), np.zeros(0)
    if len(x):
        turns = 3 if len(spanned_directions(vectors(x))) > 1 else 2
        labels = [f"the offset of {motor}" for motor in motors] + ["the lattice"] * len(groups)
        x, sd = _least_squares(misses, labels, hkl.size - turns, float(np.linalg.norm(peaks(x))))
    offsets = dict(zip(motors, x.tolist(), strict=False))
    orientation = best_rotation(vectors(x), peaks(x), guess)
    if settings.minimise == "angles" and len(spanned_directions(vectors(x))) > 1:
        orientation = _by_motor_angles(
            instrument, [p.turned(offsets) for p in poses], vectors(x), orientation
        )
    return Refined(orientation, cell(x), offsets, dict(zip(motors, sd.tolist(), strict=False)))


def _free_parameters(lattice: Sequence[float]) -> list[list[int]]:
    """The cell's parameters that may change, with equal ones together."""
    groups: dict[tuple[bool, float], list[int]] = {}
    for index, value in enumerate(lattice):
        if index < 3 or value not in (90, 120):
            groups.setdefault((index < 3, value), []).append(index)
    return list(groups.values())


def _least_squares(
    misses: Callable[[np.ndarray], np.ndarray], labels: list[str], equations: int, size: float
) -> tuple[np.ndarray, np.ndarray]:
    """The unknowns, in degrees and per cent, and their standard errors."""
    from scipy.optimize import least_squares

    jacobian = np.column_stack([(misses(h) - misses(-h)) / 2e-3 for h in 1e-3 * np.eye(len(labels))])
    strengths, directions = np.linalg.eigh(jacobian.T @ jacobian)
    # A change of one degree or per cent must move the peaks by more than they are ever known to.
    if len(labels) > equations or strengths[0] < (1e-4 * size) ** 2:
        weakest = abs(directions[:, 0])
        names = dict.fromkeys(
            label for label, w in zip(labels, weakest, strict=True) if w > 0.3 * weakest.max()
        )
        raise MrbcdiError(
            f"measured.refine: these scans do not determine {' together with '.join(names)}. "
            "Refine less, or add reflections."
        )
    fit = least_squares(misses, np.zeros(len(labels)), jac="3-point", bounds=(-10, 10), gtol=1e-12)
    if equations == len(labels):
        return fit.x, np.zeros(0)
    variance = 2 * fit.cost / (equations - len(labels))
    return fit.x, np.sqrt(variance * np.diag(np.linalg.inv(jacobian.T @ jacobian)))


def _by_motor_angles(
    instrument: Instrument, poses: list[Pose], vectors: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """The paper's fit: Nelder-Mead on how far the rocking motor and two detector motors are off."""
    from scipy.optimize import minimize

    arm = [circle.motor for circle in instrument.detector_circles[-2:]]
    if len(arm) < 2 or any(pose.motor == ENERGY for pose in poses):
        raise MrbcdiError("measured.refine.minimise: angles needs two detector circles, and no energy scan")
    to_degrees = np.linalg.pinv([motor_steps(instrument, pose, [pose.motor, *arm]) for pose in poses])
    peaks = np.array([scattering_vector(instrument, pose) for pose in poses])

    def cost(turn: np.ndarray) -> float:
        return float(np.sum((to_degrees @ (vectors @ (rotation(turn) @ start).T - peaks)[..., None]) ** 2))

    options = {"initial_simplex": 0.5 * np.eye(4, 3), "xatol": 1e-7, "fatol": 1e-14}
    return rotation(minimize(cost, np.zeros(3), method="Nelder-Mead", options=options).x) @ start
