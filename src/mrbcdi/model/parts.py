"""Pieces for autograd. Complex arithmetic is on real and imaginary parts, which is faster on a CPU."""

from collections.abc import Sequence
from typing import Any, TypeVar

import torch
from torch import Tensor

Key = TypeVar("Key")


def intensity_of(parts: Tensor) -> Tensor:
    """The squared modulus, from the real and imaginary parts on the first axis."""
    return _Intensity.apply(parts) if parts.requires_grad else _squared(parts)


def polar(amplitude: Tensor, phase: Tensor) -> Tensor:
    return _Polar.apply(amplitude, phase)


def reordered(x: Tensor, order: Sequence[int]) -> Tensor:
    """`x.permute(order)` of a 3D array, to be copied.

    Planes of 128 x 128 and the like share their cache lines, and reading across them can be twenty times
    slower. torch avoids that only when it transposes a matrix.
    """
    if order[2] == 0:
        x, order = x.flatten(1).T.contiguous().view(*x.shape[1:], -1), [(axis - 1) % 3 for axis in order]
    return x.permute(*order)


def with_gradient(x: Tensor, gradient: Tensor) -> Tensor:
    """A zero that has this gradient by `x`. Given to `autograd.grad` itself, that would import sympy."""
    return _WithGradient.apply(x, gradient)


def leaf(value: Tensor) -> Tensor:
    return value.detach().requires_grad_()


def gradients(value: Tensor | int, by: dict[Key, Tensor]) -> dict[Key, Tensor]:
    """Zero where the value does not depend on one."""
    assert isinstance(value, Tensor)
    return dict(zip(by, torch.autograd.grad(value, list(by.values()), materialize_grads=True), strict=True))


def _squared(parts: Tensor) -> Tensor:
    real, imag = parts.unbind()
    return (real * real).addcmul_(imag, imag)


class _WithGradient(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, gradient: Tensor) -> Tensor:
        ctx.gradient = gradient
        return gradient.real.new_zeros(())

    @staticmethod
    def backward(ctx: Any, *outer: Tensor) -> tuple[Tensor, None]:
        return outer[0] * ctx.gradient, None


class _Intensity(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, parts: Tensor) -> Tensor:
        ctx.save_for_backward(parts)
        return _squared(parts)

    @staticmethod
    def backward(ctx: Any, *outer: Tensor) -> Tensor:
        return ctx.saved_tensors[0] * (2 * outer[0])


class _Polar(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, amplitude: Tensor, phase: Tensor) -> Tensor:
        cos, sin = phase.cos(), phase.sin()
        ctx.save_for_backward(amplitude, cos, sin)
        return torch.complex(amplitude * cos, amplitude * sin)

    @staticmethod
    def backward(ctx: Any, *outer: Tensor) -> tuple[Tensor, Tensor]:
        amplitude, cos, sin = ctx.saved_tensors
        real, imag = outer[0].real.contiguous(), outer[0].imag.contiguous()
        return (real * cos).addcmul_(imag, sin), (imag * cos).addcmul_(real, sin, value=-1).mul_(amplitude)
