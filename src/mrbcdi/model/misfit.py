"""One scan's misfit and its gradient, as `forward` defines them, but fast: each slab of the window goes
forward, is compared and comes back through the operator's explicit adjoint while it is in cache.

With mu the expected counts and n the measured ones, the misfit in nats is

    poisson:    sum (mu - n) + (n + c) log((n + c) / (mu + c))
    amplitude:  sum 2 (sqrt mu - sqrt n)^2

The small count c bounds the pull of a photon that falls where the model is dark. It leaves the gradient,
(mu - n) / (mu + c), unbiased.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from .forward import Terms, as_seen, pattern
from .parts import intensity_of, with_gradient
from .view import View

DARK_COUNT = {"poisson": 0.3, "amplitude": 1e-6}  # c: tuned (see `solve`); and just enough to divide by
ALIEN_RATIO, ALIEN_COUNTS = 3.0, 5.0  # Poisson noise exceeds 3 mu + 5 in under 1 voxel in 10,000
MOST_KEPT = 2**23  # voxels of a window; a larger one's slabs are cut anew for each gradient, to spare memory


def is_ideal(view: View, terms: Terms) -> bool:
    """Whether no term acts past the far field."""
    return not view.sampler and not any(term.acts("on_pattern") for term in terms)


class ScanMisfit:
    """`ideal` is as `is_ideal` says. `aliens` discounts counts far above the model."""

    def __init__(self, view: View, loss: str, ideal: bool = True, aliens: bool = False) -> None:
        self.view, self.loss, self.ideal, self.aliens = view, loss, ideal, aliens
        self.lit = int(np.count_nonzero(view.used & (view.window.counts > 0)))  # about the misfit of noise
        self.dark = torch.tensor(DARK_COUNT[loss], device=view.device)
        is_large = len(view.regions) > 1 and view.used.size > MOST_KEPT
        self.kept = [] if is_large else [self._slab(index) for index in range(len(view.regions))]

    def __call__(self, wave: Tensor, terms: Terms) -> Tensor:
        """Differentiable in the wave and in the terms' values."""
        return _WithGradients.apply(self, list(terms), as_seen(self.view, wave, terms), *terms.values())

    def evaluate(self, wave: Tensor, terms: Terms) -> tuple[Tensor, list[Tensor | None]]:
        """The misfit of the wave as seen, and its gradients: for that, then for the later terms that ask."""
        values: list[Tensor] = []
        by_terms: list[Tensor | None] = [None] * len(terms)

        def ideal(index: int, field: Tensor) -> None:
            field.mul_(self._slope(index, intensity_of(field), values))

        def real(index: int, field: Tensor) -> None:
            order = self.view.operator.order
            parts = field.permute(0, *(1 + np.argsort(order))).requires_grad_()
            leaves = {
                term: value.detach().requires_grad_(value.requires_grad) for term, value in terms.items()
            }
            with torch.enable_grad():
                intensity = pattern(self.view, parts, leaves).permute(order)
                misfit = with_gradient(intensity, self._slope(index, intensity.detach(), values))
            misfit.backward()
            assert parts.grad is not None
            by_terms[:] = (leaf.grad for leaf in leaves.values())
            parts.detach().copy_(parts.grad)

        by_wave = self.view.operator.round_trip(wave, ideal if self.ideal else real)
        return torch.stack(values).sum(), [2 * by_wave if self.ideal else by_wave, *by_terms]

    def _slope(self, index: int, intensity: Tensor, values: list[Tensor]) -> Tensor:
        """The misfit's derivative by a slab's intensity. Its value joins `values`."""
        gain, counts, total = self.kept[index] if self.kept else self._slab(index)
        expected = torch.addcmul(self.dark, gain, intensity)
        ratio = counts / expected
        if self.aliens:  # past what noise can give, the ratio falls back towards 1
            limit = (ALIEN_COUNTS / expected).add_(ALIEN_RATIO)
            torch.minimum(ratio, (limit / ratio).square_().mul_(limit).clamp_(min=1), out=ratio)
            counts = torch.mul(ratio, expected, out=limit)
            total = counts.sum()
        if self.loss == "amplitude":
            miss = torch.sub(1, ratio.sqrt_(), out=ratio)
            values.append(2 * (expected.mul_(miss).ravel() @ miss.ravel()))
            return miss.mul_(gain).mul_(2)
        surplus = expected.sum() - total
        values.append(torch.log(ratio, out=expected).ravel() @ counts.ravel() + surplus)
        return torch.addcmul(gain, gain, ratio, value=-1, out=ratio)

    def _slab(self, index: int) -> tuple[Tensor, Tensor, Tensor]:
        """Its gain, its counts with the dark one, and their sum."""
        view, region = self.view, self.view.regions[index]
        gain, counts = (array[region] * view.used[region] for array in (view.window.gain, view.window.counts))
        with_dark = view.slab(counts) + self.dark
        return view.slab(gain / view.damping(region) if self.ideal else gain), with_dark, with_dark.sum()


class _WithGradients(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, misfit: ScanMisfit, terms: list, wave: Tensor, *values: Tensor) -> Tensor:
        value, ctx.gradients = misfit.evaluate(wave, dict(zip(terms, values, strict=True)))
        return value

    @staticmethod
    def backward(ctx: Any, *outer: Tensor) -> tuple[Tensor | None, ...]:
        return None, None, *(None if gradient is None else outer[0] * gradient for gradient in ctx.gradients)
