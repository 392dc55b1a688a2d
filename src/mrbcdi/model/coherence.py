"""The blur that partial coherence, or binning, puts on a pattern: exp(sum_a v_a D_a / 2).

D_a is the second difference along axis a, so the kernel is the discrete Gaussian of variance v_a,
exp(-v) I_j(v). It is positive and exact in its variance however narrow it is, and it is its own adjoint.
"""

import torch
from torch import Tensor

LARGEST_VARIANCE = 4.0
TERMS = 14


class Blur:
    def __init__(self, variances: Tensor, shape: torch.Size) -> None:
        j = torch.arange(TERMS, device=variances.device)
        powers = j[:, None] + 2 * j
        series = (variances[:, None, None] / 2) ** powers / (
            torch.lgamma(j + 1) + torch.lgamma(j[:, None] + j + 1)
        ).exp()
        taps = series.sum(2) * torch.exp(-variances)[:, None]
        taps = torch.where((taps > 1e-8) & (j < TERMS - 1), taps, 0)  # denormal numbers are slow
        self.matrices = []
        for kernel, size in zip(taps, shape, strict=True):
            i = torch.arange(size, device=variances.device)
            # What would spread past an end is reflected back.
            lags = torch.stack([(i[:, None] - i).abs(), i[:, None] + i + 1, 2 * size - 1 - i[:, None] - i])
            self.matrices.append(kernel[lags.clamp(max=TERMS - 1)].sum(0))

    def __call__(self, pattern: Tensor) -> Tensor:
        first, second, third = self.matrices
        return (first @ (second @ (pattern @ third)).flatten(1)).view(pattern.shape)

    @staticmethod
    def gradient(pull: Tensor, blurred: Tensor) -> list[Tensor]:
        """The derivative of sum(pull * blurred) by each variance."""
        return [pull.diff(dim=axis).ravel() @ blurred.diff(dim=axis).ravel() / -2 for axis in range(3)]
