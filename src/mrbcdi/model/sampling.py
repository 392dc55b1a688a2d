"""From the intensity on a regular grid to what each voxel of a scan collects, wherever it lies.

The intensity is the transform of the crystal's autocorrelation, so it is band-limited. On a grid that
oversamples it, a blur, a shift and a sum over a bin are one exact matrix for each axis.
"""

from functools import partial, reduce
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
        on_device = partial(torch.tensor, dtype=torch.float32, device=device)
        self.boxes = on_device(1 / (12 * np.square(window.binning)))[:, None]
        self.nodes = list(map(on_device, self.axes))
        # Each frequency comes twice: with its cosine, and a quarter turn later with its sine.
        self.k = on_device(2 * np.pi * np.tile(FREQUENCIES, 2) / self.spacings[:, None])
        self.lags = on_device(np.repeat([0, -np.pi / 2], len(FREQUENCIES)))
        spectrum = on_device(np.tile(SPECTRUM, 2) * 4 * FREQUENCIES[0])
        self.waves = [(self._phasors(axis, at) * spectrum).T for axis, at in enumerate(self.nodes)]
        self.ideal = Sampling([on_device(axis[:, None]) for axis in window.axes], on_device(np.zeros(3)))

    def matrices(self, sampling: Sampling) -> dict[int, Tensor]:
        """By axis, from the grid to the window. Their ripple can take an intensity below zero."""
        variances, squares = sampling.variances[:, None], self.k**2
        y = 3 * variances.clamp(max=self.boxes) * squares
        blurs = torch.exp(-variances * squares / 2 - y**2 / 180 - y**3 / 2835)  # y's terms complete log sinc
        return {axis: self._matrix(axis, sampling.positions[axis], blur) for axis, blur in enumerate(blurs)}

    def _matrix(self, axis: int, positions: Tensor, blur: Tensor) -> Tensor:
        phasors = reduce(torch.add, (self._phasors(axis, places) for places in positions.unbind(-1)))
        distance = (positions.detach().mean(-1, keepdim=True) - self.nodes[axis]).abs_()
        waves = self.waves[axis] * (blur[:, None] / positions.shape[-1])
        return phasors @ waves * distance.lt_(REACH * self.spacings[axis])

    def _phasors(self, axis: int, places: Tensor) -> Tensor:
        return torch.addcmul(self.lags, places[..., None], self.k[axis]).cos()
