"""Small, smooth shifts of the scattering vectors, as a change of the wave:

    F(q + shift(q)) = sum_n (shift . d/dq)^n F / n!,   and d/dq multiplies the wave by -2 pi i x.

The box is far smaller than the window, and the operator keeps its straight grid.
"""

import math
from functools import reduce

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor
from torch.nn.functional import pad

from ..data import voxel_centres

TOLERANCE = 0.05  # of the series, for the crystal's furthest voxel at the band's edge; the rms is far below
MOST_ORDERS = 8  # enough for 2.5 radians there


class Warp:
    def __init__(self, envelope: np.ndarray, voxel_nm: float, device: torch.device) -> None:
        self.shape, self.orders = [next_fast_len(n, real=True) for n in envelope.shape], 1
        x = voxel_centres(envelope.shape, voxel_nm)
        self.x = x[envelope]
        self.padding = [
            n for old, new in zip(envelope.shape, self.shape, strict=True) for n in (new - old, 0)
        ][::-1]
        factors = torch.tensor(-2j * np.pi * np.moveaxis(x, -1, 0) * envelope, dtype=torch.complex64)
        self.factors, self.envelope = (
            pad(factors.contiguous(), self.padding).to(device),
            torch.tensor(envelope, device=device),
        )
        cycles = np.stack(np.meshgrid(*map(np.fft.fftfreq, self.shape), indexing="ij"))
        # The corners of the box's spectrum lie beyond the band, and are shifted as its edge is.
        self.q = cycles / np.maximum(2 * np.linalg.norm(cycles, axis=0), 1) / voxel_nm

    def allow(self, shift: np.ndarray) -> None:
        """Take enough orders for a shift of this size."""
        largest = shift.reshape(3, -1)[:, np.square(shift).sum(0).argmax()]
        phase = 2 * np.pi * np.abs(self.x @ largest).max()
        while phase ** (self.orders + 1) > TOLERANCE * math.factorial(self.orders + 1):
            if self.orders == MOST_ORDERS:
                break
            self.orders += 1

    def __call__(self, wave: Tensor, shift: Tensor) -> Tensor:
        """`shift` is given at `q`."""
        change, shifts, changes = pad(wave, self.padding), shift.to(wave.dtype).unbind(), []
        for order in range(1, self.orders + 1):  # axis by axis, to stay in cache
            slopes = (torch.fft.fftn(x * change) * by for x, by in zip(self.factors, shifts, strict=True))
            change = torch.fft.ifftn(reduce(torch.add, slopes))
            changes.append(change if order == 1 else change * (1 / math.factorial(order)))
        return wave + reduce(torch.add, changes)[*map(slice, wave.shape)] * self.envelope
