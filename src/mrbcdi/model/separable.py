"""A matrix for each axis of a 3D array. On a CPU, the zeros outside a matrix's band are skipped."""

from collections.abc import Iterator, Sequence
from typing import Any

import torch
from torch import Tensor

BLOCK = 32  # rows that are multiplied together; the fastest number measured


def separable(x: Tensor, matrices: dict[int, Tensor], order: Sequence[int] = (0, 1, 2)) -> Tensor:
    """`x` with these axes each multiplied by a matrix. Its axes lie in memory in this `order`.

    It is differentiable, in a matrix only within its band.
    """
    x = x.permute(*order)
    for axis in sorted(matrices, key=lambda axis: len(matrices[axis]) / matrices[axis].shape[1]):
        x = _Along.apply(x.contiguous(), matrices[axis], order.index(axis))
    return x.permute(*map(order.index, range(3)))


class _Along(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, matrix: Tensor, axis: int) -> Tensor:
        ctx.save_for_backward(x, matrix)
        ctx.axis = axis
        return _times(matrix, x, axis)

    @staticmethod
    def backward(ctx: Any, *outer: Tensor) -> tuple[Tensor | None, Tensor | None, None]:
        (x, matrix), slope, by_matrix = ctx.saved_tensors, outer[0].contiguous(), None
        if ctx.needs_input_grad[1]:
            by_matrix, left, right = torch.zeros_like(matrix), _rows(slope, ctx.axis), _rows(x, ctx.axis)
            for rows, columns in _blocks(matrix):
                by_matrix[rows, columns] = torch.bmm(left[:, rows], right[:, columns].mT).sum(0)
        return _times(matrix.T, slope, ctx.axis) if ctx.needs_input_grad[0] else None, by_matrix, None


def _times(matrix: Tensor, x: Tensor, axis: int) -> Tensor:
    if axis == 1:  # a stack of products is slow unless its result is contiguous
        matrices = matrix.expand(len(x), -1, -1)
        parts = [torch.bmm(matrices[:, rows, columns], x[:, columns]) for rows, columns in _blocks(matrix)]
        return torch.cat(parts, 1) if len(parts) > 1 else parts[0]
    result = x.new_empty(*x.shape[:axis], len(matrix), *x.shape[axis + 1 :])
    source, target = _rows(x, axis)[0], _rows(result, axis)[0]
    for rows, columns in _blocks(matrix):
        torch.mm(matrix[rows, columns], source[columns], out=target[rows])
    return result


def _rows(x: Tensor, axis: int) -> Tensor:
    """A view of it as a stack of matrices, whose rows are counted by this axis."""
    return x.flatten(0, 1).T[None] if axis == 2 else x if axis == 1 else x.flatten(1)[None]


def _blocks(matrix: Tensor) -> Iterator[tuple[slice, slice]]:
    """Rows, and the columns outside which they are zero."""
    if not matrix.is_cpu or min(matrix.shape) <= BLOCK // 2:
        yield slice(None), slice(None)
        return
    filled = matrix.detach().numpy() != 0
    for first in range(0, len(filled), BLOCK):
        used = filled[first : first + BLOCK].any(0)
        yield slice(first, first + BLOCK), slice(used.argmax(), len(used) - used[::-1].argmax())
