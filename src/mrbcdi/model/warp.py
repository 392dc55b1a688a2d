"""Small shifts of the scattering vectors, of first and second degree in q, as a change of the wave:

    F(q + shift(q)) = sum_n (shift . d/dq)^n F / n!

On the wave, d/dq is a factor -2 pi i x, and a factor q is the derivative d/dx over 2 pi i. So

    shift . d/dq  =  sum_b d/dx_b (flow_b + i drift_b + i sum_(c >= b) spread_bc d/dx_c)

where `flow` and `spread` are linear in x, and `drift` is what moving x through d/dx_c leaves. The box is far
smaller than the window, and the operator keeps its straight grid.
"""

import math
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..data import voxel_centres

# Of the series, for the envelope's furthest voxel at the band's edge. Over all counts of a usual scan, what
# it leaves is about one nat of misfit, where their noise gives 80,000.
TOLERANCE = 0.15
MOST_ORDERS = 8  # enough for 3.3 radians there


class Bend(NamedTuple):
    """A fixed shift of second degree."""

    spread: list[Tensor]  # for each c, the fields of b <= c
    drift: list[float]
    orders: int  # of the series, that it needs


class Shift(NamedTuple):
    """shift(q) = linear @ q + the bend's. Each of the two is set by one term at most."""

    linear: Tensor | None = None
    bend: Bend | None = None


class Warp:
    def __init__(self, envelope: np.ndarray, voxel_nm: float, device: torch.device) -> None:
        def tensor(array: np.ndarray) -> Tensor:
            return torch.from_numpy(np.ascontiguousarray(array, np.float32)).to(device)

        self.envelope, self.voxel_nm = tensor(envelope), voxel_nm
        self.x = tensor(np.moveaxis(voxel_centres(envelope.shape, voxel_nm), -1, 0))
        first, second, third = (_sinc_slopes(n) / voxel_nm for n in envelope.shape)
        self.matrices = tensor(first), tensor(second), tensor(third.T)

    def bend(self, form: np.ndarray, outline: np.ndarray) -> Bend:
        """For shift_a = q @ form[a] @ q, and a crystal within these points."""
        upper = np.triu(form + form.mT - form * np.eye(3)) / (2 * np.pi)
        spread = [torch.tensordot(self.x.new_tensor(upper[:, : c + 1, c].T), self.x, 1) for c in range(3)]
        q = voxel_centres((6, 6, 6), 1).reshape(-1, 3)
        q /= 2 * self.voxel_nm * np.linalg.norm(q, axis=1, keepdims=True)  # on the band's edge
        shifts = np.einsum("abc,nb,nc->na", form, q, q)
        phase = 2 * np.pi * np.abs(shifts[np.square(shifts).sum(1).argmax()] @ outline).max()
        return Bend(
            [fields[:, None] for fields in spread], np.einsum("cbc->b", upper).tolist(), _orders(phase)
        )

    def __call__(self, wave: Tensor, shift: Shift) -> Tensor:
        flow = None if shift.linear is None else torch.tensordot(-shift.linear.T, self.x, 1)
        return _Series.apply(wave, flow, shift.bend, self)

    def slope(self, parts: Tensor, axis: int) -> Tensor:
        """d/dx of a wave's real and imaginary parts. Its transpose is its negative."""
        if axis == 2:
            return parts @ self.matrices[2]
        return (self.matrices[axis] @ parts.flatten(axis + 2)).view_as(parts)


class _Series(torch.autograd.Function):
    """By Horner's rule, on the real and the imaginary part."""

    @staticmethod
    def forward(ctx: Any, wave: Tensor, flow: Tensor | None, bend: Bend | None, warp: Warp) -> Tensor:
        ctx.flow, ctx.bend, ctx.warp, ctx.sums = flow, bend, warp, []
        total = first = _parts(wave)
        for order in range(bend.orders if bend else 1, 0, -1):
            ctx.sums.append(total)
            total = first.addcmul(_change(total, flow, bend, warp), warp.envelope, value=1 / order)
        return torch.complex(*total)

    @staticmethod
    def backward(ctx: Any, *outer: Tensor) -> tuple[Tensor | None, ...]:
        flow, warp, total = ctx.flow, ctx.warp, _parts(outer[0])
        pull, by_flow = total, torch.zeros_like(flow) if ctx.needs_input_grad[1] else None
        for order, (real, imag) in enumerate(ctx.sums[::-1], 1):
            pull = pull * (warp.envelope / order)
            slopes = [warp.slope(pull, axis) for axis in range(3)]
            if by_flow is not None:
                for by, slope in zip(by_flow, slopes, strict=True):
                    by.addcmul_(slope[0], real, value=-1).addcmul_(slope[1], imag, value=-1)
            pull = _adjoint(slopes, flow, ctx.bend, warp)
            total += pull
        return torch.complex(*total), by_flow, None, None


def _change(parts: Tensor, flow: Tensor | None, bend: Bend | None, warp: Warp) -> Tensor:
    """shift . d/dq"""
    currents = parts.new_zeros(3, *parts.shape) if flow is None else flow[:, None] * parts
    if bend:
        turned = _times_i(parts)
        for c in range(3):
            currents[c].add_(turned, alpha=bend.drift[c])
            currents[: c + 1].addcmul_(bend.spread[c], warp.slope(turned, c))
    return reduce(Tensor.add_, map(warp.slope, currents, range(3)))


def _adjoint(slopes: list[Tensor], flow: Tensor | None, bend: Bend | None, warp: Warp) -> Tensor:
    """Of `_change`, on the wave that has these slopes."""
    total = torch.zeros_like(slopes[0])
    if bend:
        for c in range(3):
            current = slopes[0] * bend.spread[c][0]
            for b in range(1, c + 1):
                current.addcmul_(slopes[b], bend.spread[c][b])
            total.add_(slopes[c], alpha=bend.drift[c]).sub_(warp.slope(current, c))
        total = _times_i(total)
    if flow is not None:
        for slope, along in zip(slopes, flow, strict=True):
            total.addcmul_(slope, along, value=-1)
    return total


def _times_i(parts: Tensor) -> Tensor:
    turned = parts.flip(0)
    turned[0].neg_()
    return turned


def _parts(wave: Tensor) -> Tensor:
    return torch.stack([wave.real, wave.imag])


def _sinc_slopes(size: int) -> np.ndarray:
    """The matrix from a band-limited function's values to its slopes."""
    apart = np.subtract.outer(np.arange(size), np.arange(size))
    return (-1.0) ** apart / np.where(apart, apart, np.inf)


def _orders(phase: float) -> int:
    enough = (n for n in range(1, MOST_ORDERS) if phase ** (n + 1) <= TOLERANCE * math.factorial(n + 1))
    return next(enough, MOST_ORDERS)
