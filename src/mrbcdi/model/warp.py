"""Small, smooth shifts of the scattering vectors, as a change of the wave:

    F(q + shift(q)) = sum_n (shift . d/dq)^n F / n!,   and d/dq multiplies the wave by -2 pi i x.

The box is far smaller than the window, and the operator keeps its straight grid.
"""

import math
from functools import reduce
from typing import Any

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor
from torch.nn.functional import pad

from ..data import voxel_axes

# Of the series, for the envelope's furthest voxel at the band's edge. Over all counts of a usual scan, what
# it leaves is about one nat of misfit, where their noise gives 80,000.
TOLERANCE = 0.15
MOST_ORDERS = 8  # enough for 3.3 radians there


class Warp:
    def __init__(self, envelope: np.ndarray, voxel_nm: float, device: torch.device) -> None:
        shape = [next_fast_len(n, real=True) for n in envelope.shape]
        self.padding = [n for extra in np.subtract(shape, envelope.shape)[::-1].tolist() for n in (0, extra)]
        self.envelope = torch.tensor(envelope, dtype=torch.complex64, device=device)
        x = (torch.tensor(x, device=device).float() for x in np.ix_(*voxel_axes(envelope.shape, voxel_nm)))
        self.factors = [pad(-2j * np.pi * along * self.envelope, self.padding) for along in x]
        cycles = np.array(np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij"), np.float32)
        # The corners of the box's spectrum lie beyond the band, and are shifted as its edge is.
        self.q = cycles / np.maximum(2 * np.linalg.norm(cycles, axis=0), 1) / np.float32(voxel_nm)

    def __call__(self, wave: Tensor, shift: Tensor, orders: int) -> Tensor:
        """`shift` is given at `q`."""
        change, changes = pad(wave, self.padding), []
        for order in range(1, orders + 1):
            change = _Derivative.apply(change, shift, self.factors)
            changes.append(change if order == 1 else change * (1 / math.factorial(order)))
        return wave.addcmul(reduce(torch.add, changes)[*map(slice, wave.shape)], self.envelope)


class _Derivative(torch.autograd.Function):
    """shift . d/dq of a wave's far field, as a wave. It goes axis by axis, to stay in cache."""

    @staticmethod
    def forward(ctx: Any, wave: Tensor, shift: Tensor, factors: list[Tensor]) -> Tensor:
        ctx.factors, ctx.shifts, ctx.slopes, total = factors, shift.to(wave.dtype), [], torch.zeros_like(wave)
        for x, by in zip(factors, ctx.shifts, strict=True):
            ctx.slopes.append(torch.fft.fftn(x * wave))
            total.addcmul_(ctx.slopes[-1], by)
        return torch.fft.ifftn(total)

    @staticmethod
    def backward(ctx: Any, *outer: Tensor) -> tuple[Tensor, Tensor | None, None]:
        """On conjugates, for which the adjoint of a product or of a DFT is that same product or DFT."""
        pull, total = torch.fft.ifftn(outer[0].conj_physical()), torch.zeros_like(ctx.slopes[0])
        for x, by in zip(ctx.factors, ctx.shifts, strict=True):
            total.addcmul_(torch.fft.fftn(pull * by), x)
        by_shift = torch.stack([(pull * s).real for s in ctx.slopes]) if ctx.needs_input_grad[1] else None
        return total.conj_physical_(), by_shift, None


def orders_for(shift: np.ndarray, outline: np.ndarray) -> int:
    """Enough for a shift of this size, and a crystal within these points."""
    largest = shift.reshape(3, -1)[:, np.square(shift).sum(0).argmax()]
    phase = 2 * np.pi * np.abs(largest @ outline).max()
    enough = (n for n in range(1, MOST_ORDERS) if phase ** (n + 1) <= TOLERANCE * math.factorial(n + 1))
    return next(enough, MOST_ORDERS)
