"""From the intensity on a regular grid to what each voxel of a scan collects, wherever it lies.

The intensity is the transform of the crystal's autocorrelation, so it is band-limited. On a grid that
oversamples it, a blur, a shift and a sum over a bin are one exact matrix for each axis.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..data import Scan

OVERSAMPLING = 2.2  # of the envelope, whose margin makes it 2.5 or more for the crystal
REACH, TAPER = 9, 9.5  # nodes, and Kaiser's beta: the kernel is true to 2e-4 up to 0.31 cycles per node
MARGIN = 8  # nodes beyond the scan's ends, which may be bright
FREQUENCIES = (np.arange(30) + 0.5) / 40  # cycles per node
_X, _STEP = np.linspace(-REACH, REACH, 1001, retstep=True)
SPECTRUM = np.cos(2 * np.pi * np.outer(FREQUENCIES, _X)) @ (np.sinc(_X) * np.kaiser(len(_X), TAPER)) * _STEP


class Sampling(NamedTuple):
    """In steps of the scan."""

    positions: list[Tensor]  # by axis: the places that each index averages, perhaps for each frame
    variances: Tensor  # by axis, of the blur. The first 1/12 of a raw step squared is a box, as a pixel is.


class Sampler:
    """For the part of `window` within `radius` of the peak, with a `rim` of so many nodes around that.

    The crystal `spans` so many cycles a step.
    """

    def __init__(
        self, window: Scan, spans: np.ndarray, radius: float, rim: int, device: torch.device
    ) -> None:
        self.spacings = 1 / (OVERSAMPLING * spans)
        ends = radius * np.linalg.norm(np.linalg.inv(window.steps), axis=1) / self.spacings + rim
        self.axes = [
            h * np.arange(int(max(axis[0] / h - MARGIN, -end)), int(min(axis[-1] / h + MARGIN, end)) + 1)
            for axis, h, end in zip(window.axes, self.spacings, ends, strict=True)
        ]
        self.rim = rim * np.linalg.norm(window.steps * self.spacings, axis=0).max()
        self.boxes = torch.tensor(1 / (12 * np.square(window.binning)), device=device)[:, None]
        self.nodes = [torch.tensor(axis, device=device) for axis in self.axes]
        frequencies = torch.tensor(FREQUENCIES, device=device)
        spectrum = torch.tensor(SPECTRUM * 4 * FREQUENCIES[0], device=device)
        self.k = torch.stack([2 * torch.pi * frequencies / spacing for spacing in self.spacings])
        self.waves = [
            (_phasors(k, at) * spectrum).flatten(1).T for k, at in zip(self.k, self.nodes, strict=True)
        ]
        positions = [torch.tensor(axis[:, None], dtype=torch.float64, device=device) for axis in window.axes]
        self.ideal = Sampling(positions, torch.zeros(3, device=device))
        self._unmoved = [self._at(axis, at) for axis, at in enumerate(positions)]

    def matrices(self, sampling: Sampling) -> dict[int, Tensor]:
        """By axis, from the grid to the window. Their ripple can take an intensity below zero."""
        variances, squares = sampling.variances.double()[:, None], self.k**2
        y = 3 * variances.clamp(max=self.boxes) * squares
        blurs = torch.exp(-variances * squares / 2 - y**2 / 180 - y**3 / 2835)  # y's terms complete log sinc
        return {axis: self._matrix(axis, sampling.positions[axis], blur) for axis, blur in enumerate(blurs)}

    def _matrix(self, axis: int, positions: Tensor, blur: Tensor) -> Tensor:
        unmoved = positions is self.ideal.positions[axis]
        phasors, near = self._unmoved[axis] if unmoved else self._at(axis, positions)
        return ((phasors * blur).flatten(-2) @ self.waves[axis]).float() * near

    def _at(self, axis: int, positions: Tensor) -> tuple[Tensor, Tensor]:
        """Each row's phasors, and the nodes within its reach."""
        distance = (positions.detach().mean(-1, keepdim=True) - self.nodes[axis]).abs_()
        return _phasors(self.k[axis], positions).mean(-3), distance.lt_(REACH * self.spacings[axis]).float()


def _phasors(k: Tensor, x: Tensor) -> Tensor:
    """The cosines and the sines, on two new axes."""
    phase = x[..., None] * k
    return torch.stack([phase.cos(), phase.sin()], -2)
