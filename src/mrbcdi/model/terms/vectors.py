"""Where the pixels truly look: the curvature of a scan's grid, and the detector's distance and roll."""

from typing import Any, ClassVar

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor

from ...config.solver import Solver
from ...data import Experiment, Fit, Scan
from ..view import View
from ..warp import Shift
from .base import FEWEST_SCANS, Term, switched

TO_SIZE = 2 / 3  # of a change of distance goes into the crystal's size, whose surface would be slow to follow
GIVEN_SD = 0.01  # a judgement; of a given distance as a share, and of a roll in radians
MISCALIBRATED = 0.007  # in distance, or radians of roll; a sound detector and shaky motors gave up to 0.003


class Curvature(Term):
    """The Ewald sphere, a tilted detector, and steps that turn as the crystal rocks."""

    name, title = "curvature", "Curvature of the scan's grid"

    def __init__(self, view: View, fit: Fit, start: np.ndarray) -> None:
        assert view.scan.curvature is not None
        to_steps = np.linalg.inv(view.steps)
        self.bend = view.box.warp.bend(to_steps.T @ view.scan.curvature @ to_steps / 2, view.box.outline)

    @staticmethod
    def is_on(scan: Scan, experiment: Experiment, solver: Solver) -> bool:
        return scan.curvature is not None

    def on_vectors(self, value: Tensor, shift: Shift) -> Shift:
        return shift._replace(bend=self.bend)


class Detector(Term):
    """The view is built exactly for the start. Within a descent, the change from there is taken as small."""

    name, shape, limits, shared = "detector", (2,), (-0.15, 0.15), True  # log(true / given distance); radians
    refined = 0
    title = "The detector's distance and roll"
    headings: ClassVar = {
        "distance_error_percent": "Detector's distance, against the given one (%)",
        "roll_deg": "Detector's roll, against the given one (degrees)",
    }

    def __init__(self, view: View, fit: Fit, start: np.ndarray) -> None:
        slopes = [(self.on_steps(h, view.scan, view.steps) - view.steps) / 1e-6 for h in 1e-6 * np.eye(2)]
        changes = slopes @ np.linalg.inv(view.steps) + np.multiply.outer([TO_SIZE, 0], np.eye(3))
        self.changes, self.start, self.first_distance = view.constant(changes), view.constant(start), start[0]

    @staticmethod
    def is_on(scan: Scan, experiment: Experiment, solver: Solver) -> bool:
        enough = experiment.reflections >= FEWEST_SCANS and scan.diffracted is not None
        return enough and switched(solver.fit_beam, experiment)

    @staticmethod
    def matters(scan: Scan, value: np.ndarray) -> bool:
        """The crystal's size and turn take up most of such an error."""
        return bool(np.abs(value).max() > MISCALIBRATED)

    @staticmethod
    def on_steps(start: np.ndarray, scan: Scan, steps: np.ndarray) -> np.ndarray:
        turned = np.exp(-start[0]) * Rotation.from_rotvec(start[1] * scan.diffracted).as_matrix() @ steps
        frame = steps + ((turned - steps) @ (scan.shear or [0, 0, 0]))[:, None]
        return np.where(np.arange(3) == scan.rocking_axis, frame, turned)

    def on_vectors(self, value: Tensor, shift: Shift) -> Shift:
        return shift._replace(linear=torch.tensordot(value - self.start, self.changes, 1))

    def voxel_factor(self, value: np.ndarray) -> float:
        return float(np.exp(TO_SIZE * (value[0] - self.first_distance)))

    def step(self) -> float:
        return 0.003  # one descent reaches 7%, or 4 degrees

    @staticmethod
    def report(scan: Scan, value: np.ndarray) -> dict[str, Any]:
        return {
            "distance_error_percent": float(100 * np.expm1(value[0])),
            "roll_deg": float(np.degrees(value[1])),
        }
