"""Counts that are everywhere:  intensity += background"""

import math
from typing import Any, ClassVar

import numpy as np
from torch import Tensor

from ...data import Fit, Scan
from ...prepare.signal import flat_background
from ..noise import count_stiffness
from ..recording import Recording
from ..view import View
from .base import Term

FAINT = 0.005  # counts in a voxel; about the crystal's own where the finest grid ends
SAMPLE = (slice(None, None, 2),) * 2  # of the voxels, which is enough to size its steps


class Background(Term):
    name, shape, limits = "background", (), (0, math.inf)  # counts in a voxel of gain 1
    title = "A flat background"
    headings: ClassVar = {"background": "Background (photons per voxel)"}

    def __init__(self, view: View, fit: Fit, start: np.ndarray) -> None:
        used = view.used[SAMPLE]
        gain, counts = view.window.gain[SAMPLE] * used, view.window.counts[SAMPLE] * used
        share = view.used.size / used.size
        self.curvature = view.constant(share * count_stiffness(counts, gain).sum() + 1)[0]
        self.limit = 0.1 * (0.01 + flat_background(counts, gain))

    @staticmethod
    def matters(scan: Scan, value: np.ndarray) -> bool:
        """It tells where the scan is darkest, which the selection does not reach."""
        return bool(FAINT < flat_background(*scan.unmasked()) < 2 * value)

    def on_pattern(self, value: Tensor, recording: Recording) -> Recording:
        return recording.plus(value.view(1, 1, 1))

    def step(self) -> float:
        return self.limit

    def stiffness(self) -> Tensor:
        return self.curvature

    @staticmethod
    def report(scan: Scan, value: np.ndarray) -> dict[str, Any]:
        return {"background": float(value)}
