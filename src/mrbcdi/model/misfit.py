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
from .fourier import FourierOperator
from .operator import SLAB_VOXELS, FastOperator

DARK_COUNT = {"poisson": 0.3, "amplitude": 1e-6}
ALIEN_RATIO, ALIEN_COUNTS = 3.0, 5.0  # a count above 3 mu + 5 is not noise


class ScanMisfit:
    """With `beam` the model has blur and background, and discounts aliens; without, they cost nothing.

    `whole` keeps the window in one slab.
    """

    def __init__(
        self,
        scan: Scan,
        voxel_nm: float,
        envelope: np.ndarray,
        loss: str,
        device: torch.device,
        beam: bool = False,
        whole: bool = False,
        operator: str = "fast",
    ) -> None:
        self.scan, self.loss, self.device, self.beam = scan, loss, device, beam
        self.cell = abs(np.linalg.det(voxel_nm * scan.steps))  # the volume of one step, in cycles per voxel
        cycles = scan.distance() * np.float32(voxel_nm)
        # A voxel model's spectrum is periodic, so counts beyond half a cycle per voxel cannot be fitted.
        self.band = cycles <= 0.5
        self.used = self.band & ~scan.mask
        valid = cycles <= 0.5 + 2 * voxel_nm * np.linalg.norm(scan.steps, axis=0).max() if beam else self.band
        slab_voxels = None if beam or whole or device.type != "cpu" else SLAB_VOXELS
        self.operator = (
            FastOperator(voxel_nm * scan.steps, envelope, scan.axes, valid, device, slab_voxels)
            if operator == "fast"
            else FourierOperator(voxel_nm * scan.steps, envelope.shape, scan.axes, device)
        )

        # A voxel holds the mean of the crystal over its cube. That damps the spectrum, which this undoes.
        self.sharpening = np.exp(np.pi**2 / 3 * np.minimum(cycles, 0.5) ** 2)
        counts, gain = scan.counts * self.used, scan.gain * self.used
        self.photons = float(counts.sum(dtype=float))
        self.lit = int(np.count_nonzero(counts))  # about the misfit that noise alone gives
        self.dark = torch.tensor(DARK_COUNT[loss], device=device)
        sparse = loss == "amplitude" and not beam
        self.counts = [] if sparse else [slab + self.dark for slab in self.slabs(counts)]
        self.totals = [slab.sum() for slab in self.counts]
        self.gain = self.slabs(gain * self.sharpening)
        self.plain_gain = self.slabs(gain) if beam else []
        self.lit_slabs = self._lit_slabs(counts) if sparse else []

    def __call__(self, wave: Tensor, blur: Tensor, background: Tensor) -> Tensor:
        """Differentiable in all three arguments."""
        return _WithGradients.apply(self, wave, blur, background)

    def evaluate(self, wave: Tensor, blur: Tensor, background: Tensor) -> tuple[Tensor, list[Tensor]]:
        """The misfit, and its gradient for each argument."""
        values: list[Tensor] = []
        by_blur, by_background = torch.zeros_like(blur), torch.zeros_like(background)

        def ideal_poisson(index: int, field: Tensor) -> None:
            # Two buffers serve all steps, so that they stay in cache.
            gain, counts, expected = self.gain[index], self.counts[index], intensity_of(field)
            torch.addcmul(self.dark, gain, expected, out=expected)
            value, ratio = self._compare(counts, self.totals[index], expected, counts / expected)
            values.append(value)
            field.mul_(torch.addcmul(gain, gain, ratio, value=-1, out=ratio))

        def ideal_amplitude(index: int, field: Tensor) -> None:
            # The field becomes its own residual, which it is already wherever no photon fell.
            root_gain, lit, amplitude = self.lit_slabs[index]
            flat = field.mul_(root_gain).view(-1)
            parts = flat.index_select(0, lit).view(2, -1)
            parts.mul_(1 - amplitude * intensity_of(parts).add_(self.dark).rsqrt_())
            flat.index_copy_(0, lit, parts.view(-1))
            values.append(2 * (flat @ flat))
            field.mul_(root_gain)

        def real(index: int, field: Tensor) -> None:
            gain, plain_gain, order = self.gain[index], self.plain_gain[index], self.operator.order
            smear = Blur(torch.stack([blur[axis] for axis in order]), gain.shape)
            intensity = smear(intensity_of(field))
            expected = torch.addcmul(self.dark, gain, intensity).addcmul_(plain_gain, background)
            ratio = _without_aliens(self.counts[index] / expected, expected)
            counts = ratio * expected
            value, ratio = self._compare(counts, counts.sum(), expected, ratio)
            values.append(value)
            miss = torch.sub(1, ratio, out=ratio)
            by_background.copy_(miss.ravel() @ plain_gain.ravel())
            pull = miss.mul_(gain)
            for axis, slope in zip(order, Blur.gradient(pull, intensity), strict=True):
                by_blur[axis] = slope
            field.mul_(smear(pull))

        ideal = ideal_poisson if self.loss == "poisson" else ideal_amplitude
        by_wave = self.operator.round_trip(wave, real if self.beam else ideal)
        factor = 1 if self.loss == "poisson" else 2
        return torch.stack(values).sum(), [2 * factor * by_wave, factor * by_blur, factor * by_background]

    def _lit_slabs(self, counts: np.ndarray) -> list[tuple[Tensor, Tensor, Tensor]]:
        """For each slab: sqrt(gain), where both parts of its lit voxels lie in a field, and their sqrt(n)."""
        slabs = []
        for region, gain in zip(self.operator.regions, self.gain, strict=True):
            slab = counts.transpose(self.operator.order)[region].ravel()
            lit = np.flatnonzero(slab)
            places = torch.tensor(np.concatenate([lit, lit + slab.size]), device=self.device)
            slabs.append((gain.sqrt(), places, gain.new_tensor(np.sqrt(slab[lit]))))
        return slabs

    def _compare(
        self, counts: Tensor, total: Tensor, expected: Tensor, ratio: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The misfit, and the r that makes its slope in the expected counts proportional to 1 - r.

        `expected` and `ratio` are overwritten.
        """
        if self.loss == "poisson":
            surplus = expected.sum() - total
            return torch.log(ratio, out=expected).ravel() @ counts.ravel() + surplus, ratio
        return 2 * (1 - ratio.sqrt_()).square_().ravel() @ expected.ravel(), ratio

    def expected(self, wave: Tensor, blur: Tensor, background: Tensor) -> np.ndarray:
        """The model's counts on the scan's window; zero where it is not fitted."""
        field = self.operator.forward(wave)
        intensity = field.real**2 + field.imag**2
        if self.beam:
            intensity = Blur(blur, intensity.shape)(intensity.contiguous())
        return (intensity.cpu().numpy() * self.sharpening + float(background)) * self.scan.gain * self.used

    def slabs(self, array: np.ndarray) -> list[Tensor]:
        """An array on the window, cut as the operator cuts it."""
        whole = torch.from_numpy(array.astype(np.float32, copy=False)).permute(self.operator.order)
        return [whole[region].contiguous().to(self.device) for region in self.operator.regions]


def intensity_of(parts: Tensor) -> Tensor:
    """The squared modulus, from the real and imaginary parts on the first axis."""
    return (parts[0] * parts[0]).addcmul_(parts[1], parts[1])


def _without_aliens(ratio: Tensor, expected: Tensor) -> Tensor:
    """Counts over expected counts. Past what noise can give, the ratio falls back towards 1."""
    limit = (ALIEN_COUNTS / expected).add_(ALIEN_RATIO)
    return torch.minimum(ratio, (limit / ratio).square_().mul_(limit).clamp_(min=1), out=ratio)


class _WithGradients(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, misfit: ScanMisfit, *arguments: Tensor) -> Tensor:
        value, gradients = misfit.evaluate(*arguments)
        ctx.save_for_backward(*gradients)
        return value

    @staticmethod
    def backward(ctx: Any, *outer: Tensor) -> tuple[Tensor | None, ...]:
        return None, *(outer[0] * gradient for gradient in ctx.saved_tensors)
