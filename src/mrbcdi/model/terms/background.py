"""Counts that are everywhere:  intensity += background"""

import math
from typing import Any, ClassVar

import numpy as np
from torch import Tensor

from ...data import Scan
from ...prepare.signal import flat_background
from .base import Term


class Background(Term):
    name, shape, limits = "background", (), (0, math.inf)  # counts in a voxel of gain 1
    title = "A flat background"
    headings: ClassVar = {"background": "Background (photons per voxel)"}

    def on_pattern(self, value: Tensor, intensity: Tensor) -> Tensor:
        return intensity + value

    def step(self) -> float:
        return 0.1 * (0.01 + flat_background(*self.view.scan.unmasked()))  # an epoch reaches twice that

    @staticmethod
    def report(scan: Scan, value: np.ndarray) -> dict[str, Any]:
        return {"background": float(value)}
