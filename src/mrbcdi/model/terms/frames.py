"""What differs from frame to frame: the angle that the motor reached, and the flux.

Their slow parts cannot be told from the crystal, and are held at zero: a steady drift of the angle is the
crystal's size along the scan, and a flux that rises towards both ends is a sharper surface.
"""

from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from ...data import Fit, Scan
from ..sampling import Sampling
from ..view import View
from .base import Term

FLUX_SD, ANGLE_SD = 0.1, 0.5  # of the priors, which decide only in frames of under some 100 photons


class _ByFrame(Term):
    shape = (-1,)

    def __init__(self, view: View, fit: Fit, start: np.ndarray) -> None:
        self.view, self.axis = view, view.scan.rocking_axis
        self.frames, photons = view.region[self.axis], np.zeros(len(start))
        photons[self.frames] = view.window.by_frame(view.window.counts * view.used)
        self.photons, self.positions = view.constant(photons), view.constant(view.scan.axes[self.axis])
        # How far a frame's value can be believed: not where it is dim, nor at the band's edge.
        reach = np.abs(view.scan.axes[self.axis]) / np.abs(view.window.axes[self.axis]).max()
        self.sure = view.constant(photons / (photons + 300) * (1 - (reach / 0.8) ** 4).clip(0))

    @classmethod
    def blank(cls, scan: Scan) -> np.ndarray:
        return np.zeros(len(scan.frames))

    def _level(self, value: Tensor, trend: Tensor, weight: Tensor) -> None:
        """Take the weighted mean and this trend out of the value, at the least cost in misfit."""
        stiffness = self.stiffness()
        assert stiffness is not None
        first, second = weight, weight * trend
        second = second - first * (second @ (first / stiffness)) / (first @ (first / stiffness) + 1e-20)
        for row in (first, second):
            value -= row / stiffness * (row @ value) / (row @ (row / stiffness) + 1e-20)


class Flux(_ByFrame):
    name, title, limits = "flux", "Each frame's flux", (-1, 1)  # the log of the factor on the known gain
    headings: ClassVar = {"flux_sd": "Spread of the frames' flux"}

    def on_pattern(self, value: Tensor, intensity: Tensor) -> Tensor:
        return intensity * value[self.frames].exp().view([-1 if a == self.axis else 1 for a in range(3)])

    def step(self) -> float:
        return 0.3

    def stiffness(self) -> Tensor:
        return self.photons + FLUX_SD**-2

    def prior(self, value: Tensor) -> Tensor:
        return (value / FLUX_SD).square().div(4).log1p().sum() * 2  # long tails, for a filter or a top-up

    def constrain(self, value: Tensor) -> None:
        self._level(value.clamp_(*self.limits), self.positions**2, self.sure / (1 + (value / 0.3) ** 4))

    @staticmethod
    def report(scan: Scan, value: np.ndarray) -> dict[str, Any]:
        return {"flux_sd": _spread(scan, value), "frame_flux": np.exp(value).round(4).tolist()}


class Angle(_ByFrame):
    name, title, limits = "angle", "Each frame's angle", (-3, 3)  # steps, from the motor's reading
    headings: ClassVar = {"angle_sd_steps": "Spread of the frames' angles (steps)"}

    def __init__(self, view: View, fit: Fit, start: np.ndarray) -> None:
        super().__init__(view, fit, start)
        cycles = view.x @ view.steps[:, self.axis]
        self.information = (
            4 * (2 * np.pi) ** 2 * float(np.cov(cycles.ravel(), aweights=fit.density.ravel() ** 2))
        )

    def on_sampling(self, value: Tensor, sampling: Sampling) -> Sampling:
        moved = [
            x + value[self.frames, None] if a == self.axis else x for a, x in enumerate(sampling.positions)
        ]
        return sampling._replace(positions=moved)

    def step(self) -> float:
        return 0.15

    def stiffness(self) -> Tensor:
        # A dark fringe between bright ones changes fastest of all.
        return torch.max_pool1d(self.photons[None], 3, 1, 1)[0] * self.information + ANGLE_SD**-2

    def prior(self, value: Tensor) -> Tensor:
        return torch.square(value / ANGLE_SD).sum() / 2

    def constrain(self, value: Tensor) -> None:
        self._level(value.clamp_(*self.limits), self.positions, self.sure)

    @staticmethod
    def report(scan: Scan, value: np.ndarray) -> dict[str, Any]:
        return {"angle_sd_steps": _spread(scan, value), "frame_angle_steps": value.round(4).tolist()}


def _spread(scan: Scan, value: np.ndarray) -> float:
    """The rms over the frames that are bright enough to tell."""
    photons = scan.by_frame(scan.unmasked()[0])
    return float(np.sqrt(np.average(value**2, weights=photons / (photons + 1000))))
