"""The blur of partial coherence, and of binning:  intensity -> exp(sum_a v_a D_a / 2) intensity

D_a is the second difference along axis a, so the kernel is the discrete Gaussian of variance v_a,
exp(-v) I_j(v). It is positive and exact in its variance however narrow it is, and it is its own adjoint.
"""

from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from ...config.solver import Solver
from ...data import Experiment, Scan
from .base import Term

TAPS = 14  # the kernel of the largest variance has fallen to 1e-7 there


class Coherence(Term):
    name, shape, limits = "blur", (3,), (0, 4)  # variances in steps squared; any wider, and no fringe is left
    headings: ClassVar = {"blur_steps": "Blur from coherence and the pixel's size (Gaussian sigma, steps)"}

    def on_pattern(self, value: Tensor, intensity: Tensor) -> Tensor:
        return _Blur.apply(value, intensity)

    def step(self) -> float:
        return 0.06  # an epoch reaches a variance of 1

    @staticmethod
    def report(scan: Scan, value: np.ndarray) -> dict[str, Any]:
        return {"blur_steps": np.sqrt(value).tolist()}


class Binning(Term):
    name = "binning"

    @staticmethod
    def is_on(scan: Scan, experiment: Experiment, solver: Solver) -> bool:
        return max(scan.binning) > 1

    def on_pattern(self, value: Tensor, intensity: Tensor) -> Tensor:
        return _Blur.apply(value.new_tensor((1 - 1 / np.square(self.view.scan.binning)) / 12), intensity)


class _Blur(torch.autograd.Function):
    """It works along the axes in the order in which they lie in memory."""

    @staticmethod
    def forward(ctx: Any, variances: Tensor, intensity: Tensor) -> Tensor:
        ctx.order = sorted(range(3), key=intensity.stride, reverse=True)
        ctx.back, kernels = np.argsort(ctx.order).tolist(), _kernels(variances)
        ctx.matrices = [_matrix(kernels[axis], intensity.shape[axis]) for axis in ctx.order]
        ctx.blurred = _times(ctx.matrices, intensity.permute(ctx.order))
        return ctx.blurred.permute(ctx.back)

    @staticmethod
    def backward(ctx: Any, *outer: Tensor) -> tuple[Tensor, Tensor]:
        pull = outer[0].permute(ctx.order)
        slopes = [pull.diff(dim=axis).ravel() @ ctx.blurred.diff(dim=axis).ravel() / -2 for axis in ctx.back]
        return torch.stack(slopes), _times(ctx.matrices, pull).permute(ctx.back)


def _kernels(variances: Tensor) -> Tensor:
    j, v = torch.arange(TAPS, device=variances.device), variances[:, None, None]
    series = (v / 2) ** (j[:, None] + 2 * j) / (torch.lgamma(j + 1) + torch.lgamma(j[:, None] + j + 1)).exp()
    taps = (series * torch.exp(-v)).sum(2)
    return torch.where((taps > 1e-8) & (j < TAPS - 1), taps, 0)  # denormal numbers are slow


def _matrix(kernel: Tensor, size: int) -> Tensor:
    """What would spread past an end is reflected back."""
    i = torch.arange(size, device=kernel.device)
    lags = torch.stack([(i[:, None] - i).abs(), i[:, None] + i + 1, 2 * size - 1 - i[:, None] - i])
    return kernel[lags.clamp(max=TAPS - 1)].sum(0)


def _times(matrices: list[Tensor], array: Tensor) -> Tensor:
    return (matrices[0] @ (matrices[1] @ (array @ matrices[2])).flatten(1)).view(array.shape)
