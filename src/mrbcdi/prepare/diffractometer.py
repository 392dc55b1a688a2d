"""From motors and a pixel to the scattering vector in the sample frame.

    q = S^T (D p / |p| - z) / wavelength

S and D are the products of the sample and detector circles, outermost first, and p points from the
sample to the pixel with the detector circles at zero. xrayutilities has circles only along x, y and z,
and takes over a second to load, so it serves as the tests' reference instead.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, reduce
from typing import Self

import numpy as np
from scipy.spatial.transform import Rotation

from ..config.detector import Detector, Direction, unit_vector
from ..config.instrument import Circle, Instrument
from ..lattice import HC_KEV_NM

ENERGY = "energy"  # in keV, where it stands among the motors
BEAM = np.array([0.0, 0, 1])


@dataclass(frozen=True)
class Pose:
    """Where the motors stood, and which pixel was hit, at one point of a scan."""

    angles: dict[str, float]  # the motors' readings in degrees
    motor: str  # the one that leads the scan, or `ENERGY`
    step_deg: float  # 0 in an energy scan
    energy_kev: float
    distance_mm: float
    detector: str
    from_beam: list[float]  # rows and columns from the direct beam, counting seams
    moves: dict[str, list[float]] = field(default_factory=dict)  # of all else: first and second derivative
    shear: list[float] = field(default_factory=lambda: [0, 0])  # rows and columns from frame to frame

    def turned(self, changes: dict[str, float]) -> Self:
        angles = {name: angle + changes.get(name, 0) for name, angle in self.angles.items()}
        return replace(self, angles=angles, energy_kev=self.energy_kev + changes.get(ENERGY, 0))

    def moved(self, frames: float, rows: float, columns: float) -> Self:
        pixel = np.add(self.from_beam, (rows, columns)) + np.multiply(self.shear, frames)
        others = {name: rate * frames + bend * frames**2 / 2 for name, (rate, bend) in self.moves.items()}
        return replace(self.turned({self.motor: frames * self.step_deg} | others), from_beam=pixel.tolist())


def scattering_vector(instrument: Instrument, pose: Pose) -> np.ndarray:
    readings = pose.turned(instrument.by_motor(instrument.offsets)).angles
    pixel = pose.distance_mm * BEAM + _pixel_steps(instrument.detectors[pose.detector]) @ pose.from_beam
    for slide in instrument.detector_slides:
        pixel = pixel + (readings[slide.motor] - slide.zero) * unit_vector(instrument.axis(slide))
    outgoing = _product(instrument, instrument.detector_circles, pose) @ pixel / np.linalg.norm(pixel)
    return (
        (outgoing - BEAM)
        @ _product(instrument, instrument.sample_circles, pose)
        * pose.energy_kev
        / HC_KEV_NM
    )


def incident_beam(instrument: Instrument, pose: Pose) -> np.ndarray:
    """S^T z: the beam's direction in the sample frame."""
    return BEAM @ _product(instrument, instrument.sample_circles, pose)


def reciprocal_steps(instrument: Instrument, pose: Pose) -> np.ndarray:
    """Columns: the change of the scattering vector for one frame, one row and one column."""
    return _derivative(instrument, lambda change: pose.moved(*change))


def curvature(instrument: Instrument, pose: Pose) -> np.ndarray:
    """The change of those steps for one frame, one row and one column, on a last axis."""

    def steps(move: np.ndarray) -> np.ndarray:
        return _derivative(instrument, lambda change: pose.moved(*move + change))

    return np.stack([steps(move) - steps(-move) for move in 10 * np.eye(3)], -1) / 20


def motor_steps(instrument: Instrument, pose: Pose, motors: list[str]) -> np.ndarray:
    """Columns: the change of the scattering vector for one degree of each of three motors."""
    return _derivative(instrument, lambda change: pose.turned(dict(zip(motors, change, strict=True))))


def rotation(vector_deg: np.ndarray) -> np.ndarray:
    return Rotation.from_rotvec(vector_deg, degrees=True).as_matrix()


def _product(instrument: Instrument, circles: Sequence[Circle], pose: Pose) -> np.ndarray:
    angles = pose.turned(instrument.by_motor(instrument.offsets)).angles
    turns = (_turn(instrument.axis(circle), angles[circle.motor] - circle.zero) for circle in circles)
    return reduce(np.matmul, turns, np.eye(3))


@lru_cache(256)
def _turn(axis: Direction, angle_deg: float) -> np.ndarray:
    """Remembered, since a derivative moves one circle at a time."""
    return rotation(unit_vector(axis) * angle_deg)


def _pixel_steps(detector: Detector) -> np.ndarray:
    """Columns: one row and one column in mm, with the detector circles at zero."""
    flat = np.column_stack([unit_vector(detector.rows), unit_vector(detector.columns)])
    azimuth = np.radians(detector.tilt_azimuth_deg)
    tilt = _turn(tuple(flat @ [np.sin(azimuth), -np.cos(azimuth)]), detector.tilt_deg)
    return _turn("z+", detector.roll_deg) @ tilt @ flat * detector.pixel_um / 1000


def _derivative(instrument: Instrument, shifted: Callable[[np.ndarray], Pose]) -> np.ndarray:
    h = 1e-2
    ahead, behind = (
        [scattering_vector(instrument, shifted(d)) for d in sign * h * np.eye(3)] for sign in (1, -1)
    )
    return np.subtract(ahead, behind).T / (2 * h)
