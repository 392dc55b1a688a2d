"""One scan's misfit, with its gradient taken slab by slab through the operator's explicit adjoint.

The expected counts are  mu = gain (blur * |F|^2 + background),  and the misfit is, in nats,

    poisson:    sum (mu - n) + (n + c) log((n + c) / (mu + c))
    amplitude:  sum 2 (sqrt mu - sqrt n)^2

The small count c bounds the pull of a photon that falls where the model is dark. It leaves the gradient,
(mu - n) / (mu + c), unbiased.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..data import Scan
from .coherence import Blur
from .operator import SLAB_VOXELS, FastOperator

DARK_COUNT = 0.3
FORM = 1.0


class ScanMisfit:
    """`blurred` makes room for blur and background; without it they cost nothing. `whole` keeps one slab."""

    def __init__(
        self,
        scan: Scan,
        voxel_nm: float,
        envelope: np.ndarray,
        loss: str,
        device: torch.device,
        blurred: bool = False,
        whole: bool = False,
    ) -> None:
        cycles = scan.distance() * voxel_nm
        # A voxel model's spectrum is periodic, so counts beyond half a cycle per voxel cannot be fitted.
        self.band = cycles <= 0.5
        self.used = self.band & ~scan.mask
        reach = 0.5 + 2 * blurred * voxel_nm * np.linalg.norm(scan.steps, axis=0).max()
        slab_voxels = SLAB_VOXELS if device.type == "cpu" and not (blurred or whole) else None
        self.operator = FastOperator(
            voxel_nm * scan.steps, envelope, scan.axes, cycles <= reach, device, slab_voxels
        )
        self.scan, self.loss, self.blurred = scan, loss, blurred
        self.dark = torch.tensor(DARK_COUNT if loss == "poisson" else 1e-6, device=device)
        self.lit = int(np.count_nonzero(scan.counts[self.used]))  # about the misfit that noise alone gives
        self.photons = float(scan.counts[self.used].sum(dtype=float))

        self.cell = abs(np.linalg.det(voxel_nm * scan.steps))  # the part of the band that one step covers
        self.share = float(
            np.prod([len(a) / (np.ptp(a) + 1) for a in scan.axes])
        )  # of the steps that were kept
        # A voxel holds the mean of the crystal over its cube. That damps the spectrum, which this undoes.
        self.sharpening = np.exp(FORM * np.pi**2 / 3 * np.minimum(cycles, 0.5) ** 2)
        self.gain = self.slabs(scan.gain * self.used * self.sharpening, device)
        self.counts = [slab + self.dark for slab in self.slabs(scan.counts * self.used, device)]
        self.plain_gain = self.slabs(scan.gain * self.used, device) if blurred else []

    def __call__(self, wave: Tensor, blur: Tensor, background: Tensor) -> Tensor:
        """Differentiable in all three arguments."""
        return _WithGradients.apply(self, wave, blur, background)

    def evaluate(self, wave: Tensor, blur: Tensor, background: Tensor) -> tuple[Tensor, list[Tensor]]:
        """The misfit, and its gradient for each argument."""
        values, beam = [], [torch.zeros_like(blur), torch.zeros_like(background)]
        smear = Blur(blur[list(self.operator.order)], self.gain[0].shape) if self.blurred else None

        def to_gradient(index: int, field: Tensor) -> None:
            gain, counts = self.gain[index], self.counts[index]
            intensity = (field[0] * field[0]).addcmul_(field[1], field[1])
            if smear:
                intensity = smear(intensity)
            expected = torch.addcmul(self.dark, gain, intensity)
            if smear:
                expected.addcmul_(self.plain_gain[index], background)
            ratio = counts / expected
            if self.loss == "poisson":
                values.append(torch.log(ratio).mul_(counts).add_(expected).sub_(counts).sum())
            else:
                values.append(2 * (1 - ratio.sqrt_()).square_().mul_(expected).sum())
            pull = torch.addcmul(gain, gain, ratio, value=-1)
            if smear:
                beam[0] = smear.gradient(pull, intensity)[list(np.argsort(self.operator.order))]
                beam[1] = (self.plain_gain[index] * (1 - ratio)).sum()
                pull = smear(pull)
            field.mul_(pull)

        gradients = [2 * self.operator.round_trip(wave, to_gradient), *beam]
        factor = 1 if self.loss == "poisson" else 2
        return torch.stack(values).sum(), [factor * gradient for gradient in gradients]

    def expected(self, wave: Tensor, blur: Tensor, background: Tensor) -> np.ndarray:
        """The model's counts on the scan's window; zero where it is not fitted."""
        field = self.operator.forward(wave)
        intensity = field.real**2 + field.imag**2
        if self.blurred:
            intensity = Blur(blur, intensity.shape)(intensity)
        return (intensity.cpu().numpy() * self.sharpening + float(background)) * self.scan.gain * self.used

    def slabs(self, array: np.ndarray, device: torch.device) -> list[Tensor]:
        """An array on the window, cut as the operator cuts it."""
        whole = torch.from_numpy(array.astype(np.float32, copy=False)).permute(self.operator.order)
        return [whole[region].contiguous().to(device) for region in self.operator.regions]


class _WithGradients(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, misfit: ScanMisfit, *arguments: Tensor) -> Tensor:
        value, gradients = misfit.evaluate(*arguments)
        ctx.save_for_backward(*gradients)
        return value

    @staticmethod
    def backward(ctx: Any, *outer: Tensor) -> tuple[Tensor | None, ...]:
        return None, *(outer[0] * gradient for gradient in ctx.saved_tensors)
