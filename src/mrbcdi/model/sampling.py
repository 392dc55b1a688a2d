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
ROLL_OFF = 0.05  # cycles per node: the kernel's spectrum is then flat to 1e-4 up to 0.31, and its tails end
REACH = 12  # nodes, at which they have fallen to 2e-5
MARGIN, RIM = 8, 4  # nodes beyond the scan's ends, which may be bright; and beyond the band, which is dim
FREQUENCIES = (np.arange(30) + 0.5) / 40  # cycles per node


class Sampling(NamedTuple):
    """In steps of the scan."""

    positions: list[Tensor]  # by axis: a row for each index, with the places that it averages
    variances: Tensor  # by axis, of the blur. The first 1/12 of a raw step squared is a box, as a pixel is.


class Sampler:
    """For the part of `window` within `radius` of the peak. The crystal `spans` so many cycles a step."""

    def __init__(self, window: Scan, spans: np.ndarray, radius: float, device: torch.device) -> None:
        self.spacings = 1 / (OVERSAMPLING * spans)
        ends = radius * np.linalg.norm(np.linalg.inv(window.steps), axis=1) / self.spacings + RIM
        self.axes = [
            h * np.arange(int(max(axis[0] / h - MARGIN, -end)), int(min(axis[-1] / h + MARGIN, end)) + 1)
            for axis, h, end in zip(window.axes, self.spacings, ends, strict=True)
        ]
        self.rim = RIM * np.linalg.norm(window.steps * self.spacings, axis=0).max()
        self.boxes = 1 / (12 * np.square(window.binning))
        self.nodes = [torch.tensor(axis, device=device) for axis in self.axes]
        frequencies = torch.tensor(FREQUENCIES, device=device)
        spectrum = torch.special.ndtr((0.5 - frequencies) / ROLL_OFF) * 4 * FREQUENCIES[0]
        self.k = [2 * torch.pi * frequencies / spacing for spacing in self.spacings]
        self.waves = [
            (_phasors(k, at) * spectrum).flatten(1).T for k, at in zip(self.k, self.nodes, strict=True)
        ]
        positions = [torch.tensor(axis[:, None], dtype=torch.float64, device=device) for axis in window.axes]
        self.ideal = Sampling(positions, torch.zeros(3, device=device))

    def matrices(self, sampling: Sampling) -> dict[int, Tensor]:
        """By axis, from the grid to the window. Their ripple can take an intensity below zero."""
        return {axis: self._matrix(axis, sampling) for axis in range(3)}

    def _matrix(self, axis: int, sampling: Sampling) -> Tensor:
        positions, variance, k = sampling.positions[axis], sampling.variances[axis], self.k[axis]
        y = 3 * variance.clamp(max=self.boxes[axis]) * k**2
        blur = torch.exp(-variance * k**2 / 2 - y**2 / 180 - y**3 / 2835)  # the last two complete log sinc
        matrix = (_phasors(k, positions).mean(1) * blur).flatten(1) @ self.waves[axis]
        near = (positions.mean(1, keepdim=True) - self.nodes[axis]).abs() < REACH * self.spacings[axis]
        return (matrix * near).float()


def _phasors(k: Tensor, x: Tensor) -> Tensor:
    """The cosines and the sines, on two new axes."""
    phase = x[..., None] * k
    return torch.stack([phase.cos(), phase.sin()], -2)
