"""A matrix for each axis of a 3D array.

On a CPU the zeros outside a matrix's band are skipped. The products that are left are too small for threads.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .kernels import WIDE, quietly
from .parts import Pull

BLOCK = 16 if WIDE else 24  # rows that are multiplied together; the fastest numbers measured
GRAIN = 4  # a gradient's blocks are widened, past the band, to multiples of this; those are the faster
ALL = slice(None)

Blocks = list[tuple[slice, slice]]
"""A matrix's rows, each with the columns outside which they are zero."""


def separable(x: Tensor, matrices: Mapping[int, Tensor], order: Sequence[int] = (0, 1, 2)) -> Tensor:
    """`x` with these axes each multiplied by a matrix. Its axes lie in memory in this `order`.

    It is differentiable, in a matrix only within its band.
    """
    if not matrices:
        return x
    axes = sorted(matrices, key=lambda axis: len(matrices[axis]) / matrices[axis].shape[1])
    found = _Separable.apply(x.permute(*order), [*map(order.index, axes)], *map(matrices.get, axes))
    return found.permute(*map(order.index, range(3)))


class Along:
    """A matrix that multiplies one axis of an array. If it asks for a `gradient`, that is summed here."""

    def __init__(self, matrix: Tensor, axis: int) -> None:
        self.axis, self.gradient = axis, torch.zeros_like(matrix) if matrix.requires_grad else None
        self.given, self.matrix, self.transposed = matrix, _Banded(matrix, axis), _Banded(matrix.T, axis)

    def anew(self) -> "Along":
        """A copy with a gradient of its own, which is zero."""
        other = copy(self)
        other.gradient = None if self.gradient is None else torch.zeros_like(self.gradient)
        return other

    def __call__(self, x: Tensor, rows: slice = ALL) -> Tensor:
        """The product with these of its rows."""
        self.rows, self.shape, self.source = rows, x.shape, self._stack(x.contiguous())
        matrix, self.blocks = self.matrix.part(rows, ALL)
        out = x.new_empty(*x.shape[: self.axis], len(matrix), *x.shape[self.axis + 1 :])
        _multiply(matrix, self.blocks, self.source, self._stack(out))
        return out

    @quietly
    def back(self, slope: Tensor, out: Tensor | None = None) -> Tensor:
        """From the slope in the last product to that in its array, which `out` may be."""
        left = self._stack(slope.contiguous())
        if self.gradient is not None:
            total, right = _array(self.gradient)[self.rows].T, left.mT
            for rows, band in self.blocks:
                columns = _in_grains(band)
                total[columns, rows] += (self.source[:, columns] @ right[..., rows]).sum(0)
        out = slope.new_empty(self.shape) if out is None else out
        _multiply(*self.transposed.part(ALL, self.rows), left, self._stack(out))
        return out

    def pulls(self) -> list[Pull]:
        return [] if self.gradient is None else [Pull(self.given, (), self.gradient)]

    def _stack(self, x: Tensor) -> Any:
        """A view of it as a stack of matrices, whose rows are counted by the axis."""
        array = _array(x)
        if not WIDE and self.axis != 1:  # see `kernels`
            array = array.reshape((len(array), 1, -1) if self.axis == 0 else (1, -1, array.shape[2]))
        return array.swapaxes(1, self.axis)


class _Banded:
    """A matrix, and where each of its rows begins and ends."""

    def __init__(self, matrix: Tensor, axis: int) -> None:
        # It is laid out as the array is, since the fast products take no transposed factor.
        self.array = _array(matrix.T.contiguous().T if axis == 2 else matrix.contiguous())
        self.in_blocks = matrix.is_cpu and min(matrix.shape) > BLOCK
        if self.in_blocks:
            filled, width = self.array != 0, matrix.shape[1]
            some = filled.any(1)
            self.starts = tuple(np.where(some, filled.argmax(1), width).tolist())
            self.stops = tuple((some * (width - filled[:, ::-1].argmax(1))).tolist())

    def part(self, rows: slice, columns: slice) -> tuple[Any, Blocks]:
        if not self.in_blocks:
            return self.array[rows, columns], [(ALL, ALL)]
        return self.array[rows, columns], _blocks(self.starts[rows], self.stops[rows], columns.start or 0)


@lru_cache(1024)  # a band seldom moves from one gradient to the next
def _blocks(starts: tuple[int, ...], stops: tuple[int, ...], first: int) -> Blocks:
    """With the columns counted from the `first`."""
    return [
        (block, slice(max(min(starts[block]) - first, 0), max(max(stops[block]) - first, 0)))
        for block in (slice(n, n + BLOCK) for n in range(0, len(starts), BLOCK))
    ]


def _in_grains(band: slice) -> slice:
    return band if band == ALL else slice(band.start, band.stop + (band.start - band.stop) % GRAIN)


class _Separable(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, axes: list[int], *matrices: Tensor) -> Tensor:
        ctx.steps = list(map(Along, matrices, axes))
        for step in ctx.steps:
            x = step(x)
        return x

    @staticmethod
    def backward(ctx: Any, *outer: Tensor) -> tuple[Tensor | None, ...]:
        slope, steps = outer[0], [step.anew() for step in ctx.steps]
        for step in steps[::-1]:
            slope = step.back(slope)
        return slope, None, *(step.gradient for step in steps)


@quietly
def _multiply(matrix: Any, blocks: Blocks, source: Any, target: Any) -> None:
    if isinstance(target, Tensor):
        target.copy_(matrix @ source)
        return
    for rows, columns in blocks:
        np.matmul(matrix[rows, columns], source[:, columns], out=target[:, rows])


def _array(x: Tensor) -> Any:
    """NumPy's view of it on a CPU, where that multiplies blocks the faster (see `kernels`)."""
    x = x.detach() if x.requires_grad else x
    return x.numpy() if x.is_cpu else x
