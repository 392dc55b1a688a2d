"""A matrix for each axis of a 3D array."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from .parts import reordered

BLOCK = 24  # rows that are multiplied together


def separable(x: Tensor, matrices: Mapping[int, Tensor], order: Sequence[int] = (0, 1, 2)) -> Tensor:
    """`x` with these axes each multiplied by a matrix. Its axes lie in memory in this `order`, and stay so.

    It is differentiable, in a matrix only within its band. Those of axes 1 and 2 may be stacks, with one for
    each index of axis 0.
    """
    if not matrices:
        return x
    if any(matrix.ndim == 3 for matrix in matrices.values()):
        return _frame_by_frame(x, matrices, order)
    x = x.permute(*order)
    for axis in order[::-1]:  # each product takes the last axis, and brings it to the front
        matrix = matrices[axis] if axis in matrices else torch.eye(x.shape[2], device=x.device)
        x = _Banded.apply(matrix, x.flatten(0, 1).T).unflatten(1, x.shape[:2])
    return x.permute(*map(order.index, range(3)))


def along(x: Tensor, matrix: Tensor, axis: int, order: Sequence[int]) -> Tensor:
    """The same for one axis."""
    x, place = x.permute(*order), order.index(axis)
    if place == 0:
        x = (matrix @ x.flatten(1)).unflatten(1, x.shape[1:])
    else:
        x = matrix @ x if place == 1 else x @ matrix.T
    return x.permute(*map(order.index, range(3)))


def laid_out(x: Tensor, order: Sequence[int]) -> Tensor:
    """With its axes in this order in memory."""
    return reordered(x, order).contiguous().permute(*map(order.index, range(3)))


def _frame_by_frame(x: Tensor, matrices: Mapping[int, Tensor], order: Sequence[int]) -> Tensor:
    frames = along(x, matrices[0], 0, order)
    return laid_out(matrices[1] @ frames @ matrices[2].mT, order)


class _Banded(torch.autograd.Function):
    """matrix @ x, without the zeros beside the band. That saves a tenth of a fit that resamples."""

    @staticmethod
    def forward(ctx: Any, matrix: Tensor, x: Tensor) -> Tensor:
        ctx.save_for_backward(matrix, x)
        ctx.blocks, product = _blocks(matrix), x.new_empty(len(matrix), x.shape[1])
        for rows, band in ctx.blocks:
            torch.mm(matrix[rows, band], x[band], out=product[rows])
        return product

    @staticmethod
    def backward(ctx: Any, *outer: Tensor) -> tuple[Tensor, Tensor]:
        matrix, x = ctx.saved_tensors
        by_matrix, by_x = torch.zeros_like(matrix), torch.zeros_like(x)
        for rows, band in ctx.blocks:
            by_x[band].addmm_(matrix[rows, band].T, outer[0][rows])
            if ctx.needs_input_grad[0]:
                by_matrix[rows, band] = outer[0][rows] @ x[band].T
        return by_matrix, by_x


def _blocks(matrix: Tensor) -> list[tuple[slice, slice]]:
    """Its rows, with the columns outside which they are zero. A GPU takes all, and is not waited for."""
    if not matrix.is_cpu:
        return [(slice(None), slice(None))]
    blocks = []
    for start in range(0, len(matrix), BLOCK):
        filled = matrix[start : start + BLOCK].any(0).nonzero().ravel().tolist() or [0]
        blocks.append((slice(start, start + BLOCK), slice(filled[0], filled[-1] + 1)))
    return blocks
