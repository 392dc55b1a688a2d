"""A matrix for each axis of a 3D array.

On a CPU the zeros outside a matrix's band are skipped. The products that are left are too small for threads.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .kernels import quietly

BLOCK = 16  # rows that are multiplied together; the fastest number measured

Blocks = list[tuple[slice, slice]]
"""A matrix's rows, each with the columns outside which they are zero."""


def separable(x: Tensor, matrices: dict[int, Tensor], order: Sequence[int] = (0, 1, 2)) -> Tensor:
    """`x` with these axes each multiplied by a matrix. Its axes lie in memory in this `order`.

    It is differentiable, in a matrix only within its band.
    """
    axes = sorted(matrices, key=lambda axis: len(matrices[axis]) / matrices[axis].shape[1])
    found = _Separable.apply(x.permute(*order), [*map(order.index, axes)], *map(matrices.get, axes))
    return found.permute(*map(order.index, range(3)))


class Along:
    """A matrix that multiplies one axis of an array. If it asks for a `gradient`, that is summed here."""

    def __init__(self, matrix: Tensor, axis: int) -> None:
        self.axis, self.gradient = axis, torch.zeros_like(matrix) if matrix.requires_grad else None
        # Each is laid out as the array is, since the fast products take no transposed factor.
        pair = (m.T.contiguous().T if axis == 2 else m.contiguous() for m in (matrix, matrix.T))
        self.matrix, self.transposed = map(_array, pair)

    def __call__(self, x: Tensor, rows: slice = slice(None)) -> Tensor:
        """The product with these of its rows."""
        self.x, self.rows, self.blocks = x.contiguous(), rows, _blocks(self.matrix[rows])
        shape = [*x.shape[: self.axis], len(self.matrix[rows]), *x.shape[self.axis + 1 :]]
        return self._times(self.matrix[rows], self.blocks, self.x, x.new_empty(shape))

    @quietly
    def back(self, slope: Tensor, out: Tensor | None = None) -> Tensor:
        """From the slope in the last product to that in its array, which `out` may be."""
        slope, transposed = slope.contiguous(), self.transposed[:, self.rows]
        if self.gradient is not None:
            total, left, right = _array(self.gradient)[self.rows], self._stack(slope), self._stack(self.x).mT
            for rows, columns in self.blocks:
                total[rows, columns] += (left[:, rows] @ right[..., columns]).sum(0)
        out = torch.empty_like(self.x) if out is None else out
        return self._times(transposed, _blocks(transposed), slope, out)

    @quietly
    def _times(self, matrix: Any, blocks: Blocks, x: Tensor, out: Tensor) -> Tensor:
        source, target = self._stack(x), self._stack(out)
        if not x.is_cpu:
            target.copy_(matrix @ source)
            return out
        for rows, columns in blocks:
            np.matmul(matrix[rows, columns], source[:, columns], out=target[:, rows])
        return out

    def _stack(self, x: Tensor) -> Any:
        """A view of it as a stack of matrices, whose rows are counted by the axis."""
        return _array(x).swapaxes(1, self.axis)


class _Separable(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, axes: list[int], *matrices: Tensor) -> Tensor:
        ctx.steps = list(map(Along, matrices, axes))
        for step in ctx.steps:
            x = step(x)
        return x

    @staticmethod
    def backward(ctx: Any, *outer: Tensor) -> tuple[Tensor | None, ...]:
        slope = outer[0]
        for step in ctx.steps[::-1]:
            step.gradient = (
                None if step.gradient is None else torch.zeros_like(step.gradient)
            )  # anew each time
            slope = step.back(slope)
        return slope, None, *(step.gradient for step in ctx.steps)


def _array(x: Tensor) -> Any:
    """NumPy's view of it on a CPU, where that multiplies blocks the faster (see `kernels`)."""
    return x.detach().numpy() if x.is_cpu else x.detach()


def _blocks(matrix: Any) -> Blocks:
    if isinstance(matrix, Tensor) or min(matrix.shape) <= BLOCK:
        return [(slice(None), slice(None))]
    filled = np.zeros((len(matrix) + -len(matrix) % BLOCK, matrix.shape[1]), bool)
    filled[: len(matrix)] = matrix != 0
    used = np.asarray(filled.reshape(-1, BLOCK, matrix.shape[1]).any(1))
    ends = zip(used.argmax(1).tolist(), (used.shape[1] - used[:, ::-1].argmax(1)).tolist(), strict=True)
    return [(slice(BLOCK * n, BLOCK * (n + 1)), slice(*columns)) for n, columns in enumerate(ends)]
