"""The angles at which a diffractometer reaches a reflection, judged by how it has been used so far."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..config.detector import unit_vector
from ..config.instrument import Instrument
from ..errors import MrbcdiError
from ..lattice import HC_KEV_NM
from ..prepare.diffractometer import Pose, incident_beam, scattering_vector

MOVED_DEG = 0.5  # between scans, from which a motor counts as being in use
ARM_BEYOND_DEG = 20  # how far the detector is taken past where it has been
GRAZING = np.sin(np.radians(1))
STEP_DEG, ITERATIONS = 25, 15  # of Newton's method
CLOSE = 1e-5  # of the scattering vector


class Reach:
    """`poses` are those of the scans so far. `limits` has the lowest and highest reading of some motors."""

    def __init__(
        self, beamline: Instrument, poses: list[Pose], limits: Mapping[str, tuple[float, float]]
    ) -> None:
        self.beamline, self.poses = beamline, poses
        used = {motor: [pose.angles[motor] for pose in poses] for motor in beamline.circles}
        sample = [circle.motor for circle in beamline.sample_circles]
        turning = (
            {pose.motor for pose in poses} | {sample[-1]} | {m for m in sample if np.ptp(used[m]) > MOVED_DEG}
        )
        self.limits = {motor: (-np.inf, np.inf) for motor in sample if motor in turning}
        for circle in beamline.detector_circles:
            readings = [0, *used[circle.motor]]
            low, high = min(readings), max(readings)
            self.limits[circle.motor] = (
                low - ARM_BEYOND_DEG * (low < -1),
                high + ARM_BEYOND_DEG * (high >= 0),
            )
        try:
            self.limits |= beamline.by_motor(dict(limits))
        except ValueError as error:
            raise MrbcdiError(f"limits: {error}") from None
        if backwards := [motor for motor, (low, high) in self.limits.items() if not low <= high]:
            raise MrbcdiError(f"limits: give the lower reading of {backwards[0]} first")
        self.rocking = [m for m in sample if m in self.limits and self.limits[m][0] < self.limits[m][1]]

        # If every beam so far came and went on one side of the innermost circle, that side is a substrate's.
        self.up = unit_vector(beamline.axis(beamline.sample_circles[-1]))
        self.up = self.up * np.sign(self._heights(poses[0])[0])
        self.has_horizon = all(self._heights(pose).min() > 0 for pose in poses)

    @property
    def notes(self) -> list[str]:
        ranges = {
            m: "is free" if np.isinf(a) else f"from {a:.4g} to {b:.4g}" for m, (a, b) in self.limits.items()
        }
        spans = [f"{motor} {ranges.get(motor, 'stays')}" for motor in self.beamline.circles]
        horizon = ["Both beams stay above the substrate, whose normal is the innermost circle's axis."]
        return [f"Motors: {', '.join(spans)}.", *horizon * self.has_horizon]

    def solutions(self, g: np.ndarray) -> Iterator[Pose]:
        """From the last scan's pose, with the innermost circle at several angles."""
        if self.has_horizon and g @ self.up <= 0:
            return
        inner, last = self.beamline.sample_circles[-1].motor, self.poses[-1]
        for turn in (0, 120, -120):
            pose = self._solved(last.turned({inner: turn}), g)
            if pose and not (self.has_horizon and self._heights(pose).min() < GRAZING):
                yield pose

    def _solved(self, pose: Pose, g: np.ndarray) -> Pose | None:
        """Each step is the least that would do, among the motors that have not met a limit."""
        motors, (low, high) = list(self.limits), np.transpose(list(self.limits.values()))
        angles = np.clip([pose.angles[motor] for motor in motors], low, high)

        def posed(values: np.ndarray) -> Pose:
            return replace(pose, angles=pose.angles | dict(zip(motors, values.tolist(), strict=True)))

        for _ in range(ITERATIONS):
            q = scattering_vector(self.beamline, posed(angles))
            if np.linalg.norm(g - q) < CLOSE * np.linalg.norm(g):
                return posed(np.where(np.isinf(low), (angles + 180) % 360 - 180, angles))
            nudged = angles + 1e-3 * np.eye(len(angles))
            slopes = (
                np.transpose([scattering_vector(self.beamline, posed(each)) - q for each in nudged]) / 1e-3
            )
            step = np.linalg.lstsq(slopes, g - q, rcond=1e-4)[0]
            held = ((angles <= low) & (step < 0)) | ((angles >= high) & (step > 0)) | (low == high)
            step = np.linalg.lstsq(slopes * ~held, g - q, rcond=1e-4)[0]
            angles = np.clip(angles + step / max(abs(step).max() / STEP_DEG, 1), low, high)
        return None

    def _heights(self, pose: Pose) -> np.ndarray:
        """The sines of the angles of incidence and of exit."""
        incident = incident_beam(self.beamline, pose)
        outgoing = incident + scattering_vector(self.beamline, pose) * HC_KEV_NM / pose.energy_kev
        return np.array([-incident @ self.up, outgoing @ self.up])
