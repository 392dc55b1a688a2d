"""From motors and a pixel to the scattering vector in the sample frame.

    q = S^T (D p / |p| - z) / wavelength

S and D are the products of the sample and detector circles, outermost first, and p points from the
sample to the pixel with the detector circles at zero. This is xrayutilities' QConversion over 2 pi,
which the tests compare with; importing that package would take longer than cropping a scan.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..config.instrument import Circle, Instrument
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
    angles = pose.turned(instrument.by_motor(instrument.offsets)).angles
    detector, beam = instrument.detectors[pose.detector], direction("z+")
    across = pose.from_beam[0] * direction(detector.rows) + pose.from_beam[1] * direction(detector.columns)
    pixel = pose.distance_mm * beam + across * detector.pixel_um / 1000
    outgoing = _product(instrument.detector_circles, angles) @ pixel / np.linalg.norm(pixel)
    return _product(instrument.sample_circles, angles).T @ (outgoing - beam) * pose.energy_kev / HC_KEV_NM


def reciprocal_steps(instrument: Instrument, pose: Pose) -> np.ndarray:
    """Columns: the change of the scattering vector for one frame, one row and one column."""
    return _derivative(instrument, lambda change: pose.moved(*change))


def motor_steps(instrument: Instrument, pose: Pose, motors: list[str]) -> np.ndarray:
    """Columns: the change of the scattering vector for one degree of each of three motors."""
    return _derivative(instrument, lambda change: pose.turned(dict(zip(motors, change, strict=True))))


def direction(axis: str) -> np.ndarray:
    """The unit vector for a name such as `y-`."""
    return np.eye(3)["xyz".index(axis[0])] * (1 if axis[1] == "+" else -1)


def rotation(vector_deg: np.ndarray) -> np.ndarray:
    """The matrix of a rotation vector, by Rodrigues' formula."""
    cross = np.cross(np.eye(3), np.radians(vector_deg))
    turns = np.linalg.norm(vector_deg) / 360
    return np.eye(3) + np.sinc(2 * turns) * cross + np.sinc(turns) ** 2 / 2 * cross @ cross


def _product(circles: tuple[Circle, ...], angles: dict[str, float]) -> np.ndarray:
    matrix = np.eye(3)
    for circle in circles:
        matrix = matrix @ rotation(angles[circle.motor] * direction(circle.axis))
    return matrix


def _derivative(instrument: Instrument, shifted: Callable[[np.ndarray], Pose]) -> np.ndarray:
    h = 1e-2
    ahead, behind = (
        [scattering_vector(instrument, shifted(d)) for d in sign * h * np.eye(3)] for sign in (1, -1)
    )
    return np.subtract(ahead, behind).T / (2 * h)
