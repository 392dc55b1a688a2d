"""Large real matrix products on a CPU, through oneDNN where torch has it.

torch's own go through MKL, which on AMD's processors runs at under half their speed.
"""

import platform
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

SMALLEST = 3e6  # multiplications; below that, oneDNN's overhead outweighs its gain
HAS_ONEDNN = platform.machine() == "x86_64" and hasattr(torch.ops.mkldnn, "_linear_pointwise")


def product(a: Tensor, b: Tensor) -> Tensor:
    """`a @ b` for a matrix `b`. Differentiable."""
    if HAS_ONEDNN and a.is_cpu and a.dtype == torch.float32 and a.numel() * b.shape[1] > SMALLEST:
        multiply = _Product.apply if a.requires_grad or b.requires_grad else _onednn
        return multiply(a.flatten(0, -2), b).view(*a.shape[:-1], -1)
    return a @ b


def separable(x: Tensor, matrices: dict[int, Tensor], order: Sequence[int]) -> Tensor:
    """A 3D array with these axes each multiplied by a matrix. Its axes lie in memory in this `order`."""
    x = x.permute(*order)
    x = product(x, matrices[order[2]].T) if order[2] in matrices else x
    for axis in (order[1], order[0]):  # only whole rows are moved, on the way back too
        x = x.transpose(0, 1).contiguous()
        x = product(matrices[axis], x.flatten(1)).view(-1, *x.shape[1:]) if axis in matrices else x
    return x.permute(*map(order.index, range(3)))


def _onednn(a: Tensor, b: Tensor) -> Tensor:
    rows = b.T if b.is_contiguous() else b.T.contiguous()  # other strides take a very slow path
    return torch.ops.mkldnn._linear_pointwise.default(a.detach(), rows.detach(), None, "none", [], "")


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, a: Tensor, b: Tensor) -> Tensor:
        ctx.save_for_backward(a, b)
        return _onednn(a, b)

    @staticmethod
    def backward(ctx: Any, *outer: Tensor) -> tuple[Tensor | None, Tensor | None]:
        (a, b), (for_a, for_b) = ctx.saved_tensors, ctx.needs_input_grad
        return product(outer[0], b.T) if for_a else None, product(a.T, outer[0]) if for_b else None
