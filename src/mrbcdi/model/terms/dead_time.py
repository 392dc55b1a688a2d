"""A counter that misses photons which come too soon after another:  counts = photons exp(-photons / limit)

Each voxel's loss is worked out from its measured counts, so the model stays linear in the intensity.
"""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from torch import Tensor

from ...data import Fit, Scan
from ..recording import Recording
from ..view import View
from .base import Term


class DeadTime(Term):
    """The unknown is the share that the brightest voxel loses, which also holds for a part of the photons."""

    name, shape, limits = "dead_time", (), (0, 0.6)  # at 1 - 1/e, more photons give fewer counts
    refined = 0.2
    title = "The detector's dead time"
    headings: ClassVar = {"dead_time_percent": "Photons lost to dead time at the peak (%)"}

    def __init__(self, view: View, fit: Fit, start: np.ndarray) -> None:
        loss = max(float(start), 1e-3)  # within a descent, all losses change in proportion
        self.losses = view.tensor(_losses(view.window.counts, view.scan, loss) / loss)

    @classmethod
    def absorbed(cls, value: np.ndarray, scan: Scan) -> Scan:
        return replace(scan, gain=scan.gain * (1 - _losses(scan.counts, scan, float(value))))

    def on_pattern(self, value: Tensor, recording: Recording) -> Recording:
        return recording.times(1 - value * self.losses)

    def step(self) -> float:
        return 0.02

    @staticmethod
    def report(scan: Scan, value: np.ndarray) -> dict[str, Any]:
        return {"dead_time_percent": float(100 * value)}


def _losses(counts: np.ndarray, scan: Scan, at_peak: float) -> np.ndarray:
    """The share that each of these counts has lost."""
    photons = np.linspace(0, 1, 33)
    kept, most = (1 - at_peak) ** photons, scan.counts.max(where=~scan.mask, initial=1)
    return np.interp(counts, most * photons * kept / kept[-1], 1 - kept).astype(np.float32)
