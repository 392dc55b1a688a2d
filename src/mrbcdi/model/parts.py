"""Complex arithmetic on real and imaginary parts, which on a CPU is many times faster than torch's own."""

from typing import Any

import torch
from torch import Tensor


def intensity_of(parts: Tensor) -> Tensor:
    """The squared modulus, from the real and imaginary parts on the first axis."""
    return _Intensity.apply(parts)


def polar(amplitude: Tensor, phase: Tensor) -> Tensor:
    return _Polar.apply(amplitude, phase)


def with_gradient(x: Tensor, gradient: Tensor) -> Tensor:
    """A zero that has this gradient by `x`. Given to `autograd.grad` itself, that would import sympy."""
    return _WithGradient.apply(x, gradient)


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
        return (parts[0] * parts[0]).addcmul_(parts[1], parts[1])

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
