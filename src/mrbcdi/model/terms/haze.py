"""Counts that are smooth across the detector and change from frame to frame:  intensity += haze

Neighbouring crystals leave such skirts around their peaks, which outlast any mask. The crystal could give
them only by rippling along the rocking direction.
"""

from typing import Any, ClassVar

import numpy as np
from torch import Tensor

from ...data import Fit, Scan
from ..noise import count_stiffness
from ..recording import Recording
from ..view import View
from .base import Term

FRINGES = 2.5  # between the nodes of the haze, so that it cannot follow the crystal's own
PRICE = 0.1  # of each photon of haze: it begins only where the counts exceed the model by this share


class Haze(Term):
    name, shape, limits = "haze", (-1, -1, -1), (0, np.inf)  # counts at the nodes: frames, then pixels
    waits = 0.3  # it would take a flat background's counts first, and neither would then seem needed
    title = "Haze from other crystals"
    headings: ClassVar = {"haze_percent": "Haze (% of the photons)"}

    def __init__(self, view: View, fit: Fit, start: np.ndarray) -> None:
        axis, window, gain = view.scan.rocking_axis, view.window, view.gain
        self.axis, self.frames = axis, view.region[axis]
        tents = {a: tent[view.region[a]] for a, tent in _tents(view.scan, start.shape).items()}
        (rows, columns), self.tents = tents.values(), {a: view.constant(tent) for a, tent in tents.items()}
        sums = np.zeros((2, *start.shape))
        for total, weight in zip(sums, (gain, count_stiffness(window.counts, gain)), strict=True):
            total[self.frames] = rows.T @ np.moveaxis(weight, axis, 0) @ columns
        self.area, self.curvature = view.constant(sums[0]), view.constant(sums[1] + 1)

    @classmethod
    def blank(cls, scan: Scan) -> np.ndarray:
        """A fringe is about as wide as the peak."""
        counts = np.moveaxis(scan.unmasked()[0], scan.rocking_axis, 0).sum(0, dtype=float)
        profiles = counts.sum(1), counts.sum(0)
        nodes = [2 + int(len(p) * p.max() / p.sum() / FRINGES) for p in profiles]
        return np.zeros((len(scan.frames), *nodes))

    def on_pattern(self, value: Tensor, recording: Recording) -> Recording:
        return recording.plus(value[self.frames].movedim(0, self.axis))._replace(tents=self.tents)

    def step(self) -> float:
        return 1

    def stiffness(self) -> Tensor:
        return self.curvature

    def prior(self, value: Tensor) -> Tensor:
        return PRICE * (value * self.area).sum()

    @staticmethod
    def report(scan: Scan, value: np.ndarray) -> dict[str, Any]:
        rows, columns = _tents(scan, value.shape).values()
        counts, gain = (np.moveaxis(array, scan.rocking_axis, 0) for array in scan.unmasked())
        return {
            "haze_percent": float(100 * (value * (rows.T @ gain @ columns)).sum() / counts.sum(dtype=float))
        }


def _tents(scan: Scan, shape: tuple[int, ...]) -> dict[int, np.ndarray]:
    """For each of the detector's axes, the weights of linear interpolation from the nodes."""
    axes = [axis for axis in range(3) if axis != scan.rocking_axis]
    return {
        axis: (1 - np.abs(np.linspace(0, n - 1, len(scan.axes[axis]))[:, None] - np.arange(n)))
        .clip(0)
        .astype(np.float32)
        for axis, n in zip(axes, shape[1:], strict=True)
    }
