"""From motors and a pixel to the scattering vector in the sample frame.

    q = S^T (D p / |p| - z) / wavelength

S and D are the products of the sample and detector circles, outermost first, and p points from the
sample to the pixel with the detector circles at zero. xrayutilities evaluates it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.spatial.transform import Rotation

from ..config.instrument import Instrument
from ..lattice import HC_KEV_NM


@dataclass(frozen=True)
class Pose:
    """Where the motors stood, and which pixel was hit, at one point of a scan."""

    angles: dict[str, float]  # the motors' readings in degrees
    motor: str  # the one that rocks
    step_deg: float
    energy_kev: float
    distance_mm: float
    detector: str
    from_beam: list[float]  # rows and columns from the direct beam, counting seams

    def turned(self, degrees: dict[str, float]) -> Self:
        return replace(
            self, angles={name: angle + degrees.get(name, 0) for name, angle in self.angles.items()}
        )

    def moved(self, frames: float, rows: float, columns: float) -> Self:
        pixel = [self.from_beam[0] + rows, self.from_beam[1] + columns]
        return replace(self.turned({self.motor: frames * self.step_deg}), from_beam=pixel)


def scattering_vector(instrument: Instrument, pose: Pose) -> np.ndarray:
    from xrayutilities import QConversion  # takes over a second, which planning and reading frames are spared

    angles = pose.turned(instrument.by_motor(instrument.offsets)).angles
    detector, (row, column) = instrument.detectors[pose.detector], pose.from_beam
    stacks = instrument.sample_circles, instrument.detector_circles
    axes = ([circle.axis for circle in stack] for stack in stacks)
    conversion = QConversion(*axes, (0, 0, 1), wl=10 * HC_KEV_NM / pose.energy_kev)
    width = detector.pixel_um / 1000
    one_pixel = {"cch1": -row, "cch2": -column, "Nch1": 1, "Nch2": 1, "pwidth1": width, "pwidth2": width}
    mounting = {
        "detrot": detector.roll_deg,
        "tilt": detector.tilt_deg,
        "tiltazimuth": detector.tilt_azimuth_deg,
    }
    conversion.init_area(detector.rows, detector.columns, distance=pose.distance_mm, **one_pixel, **mounting)
    q = conversion.area(*(float(angles[circle.motor]) for stack in stacks for circle in stack))
    return np.ravel(q) * 10 / (2 * np.pi)


def incident_beam(instrument: Instrument, pose: Pose) -> np.ndarray:
    """S^T z: the beam's direction in the sample frame."""
    angles, beam = pose.turned(instrument.by_motor(instrument.offsets)).angles, np.array([0.0, 0, 1])
    for circle in instrument.sample_circles:
        axis = np.eye(3)["xyz".index(circle.axis[0])] * int(f"{circle.axis[1]}1")
        beam = beam @ rotation(axis * angles[circle.motor])
    return beam


def reciprocal_steps(instrument: Instrument, pose: Pose) -> np.ndarray:
    """Columns: the change of the scattering vector for one frame, one row and one column."""
    return _derivative(instrument, lambda change: pose.moved(*change))


def curvature(instrument: Instrument, pose: Pose) -> np.ndarray:
    """The change of those steps for one frame, one row and one column, on a last axis."""
    slopes = [
        reciprocal_steps(instrument, pose.moved(*move)) - reciprocal_steps(instrument, pose.moved(*-move))
        for move in 10 * np.eye(3)
    ]
    return np.stack(slopes, -1) / 20


def motor_steps(instrument: Instrument, pose: Pose, motors: list[str]) -> np.ndarray:
    """Columns: the change of the scattering vector for one degree of each of three motors."""
    return _derivative(instrument, lambda change: pose.turned(dict(zip(motors, change, strict=True))))


def rotation(vector_deg: np.ndarray) -> np.ndarray:
    return Rotation.from_rotvec(vector_deg, degrees=True).as_matrix()


def _derivative(instrument: Instrument, shifted: Callable[[np.ndarray], Pose]) -> np.ndarray:
    h = 1e-2
    ahead, behind = (
        [scattering_vector(instrument, shifted(d)) for d in sign * h * np.eye(3)] for sign in (1, -1)
    )
    return np.subtract(ahead, behind).T / (2 * h)
