"""One scan's misfit and its gradient, as `forward` defines them, but fast: each slab of the window goes
forward, is compared and comes back through the operator's explicit adjoint while it is in cache.

With mu the expected counts and n the measured ones, the misfit in nats is

    poisson:    sum (mu - n) + (n + c) log((n + c) / (mu + c))
    amplitude:  sum 2 (sqrt mu - sqrt n)^2

The small count c bounds the pull of a photon that falls where the model is dark. It leaves the gradient,
(mu - n) / (mu + c), unbiased.
"""

import numpy as np
import torch
from torch import Tensor

from .forward import Terms, as_seen, recorded
from .noise import DARK_COUNT
from .parts import intensity_of, with_gradient
from .view import View

ALIEN_RATIO, ALIEN_COUNTS = 3.0, 5.0  # Poisson noise exceeds 3 mu + 5 in under 1 voxel in 10,000


class ScanMisfit:
    """For a model with these `terms`. `aliens` discounts counts far above it."""

    def __init__(self, view: View, loss: str, terms: Terms | None = None, aliens: bool = False) -> None:
        self.view, self.loss, self.aliens = view, loss, aliens
        self.ideal = not view.sampler and not any(term.acts("on_pattern") for term in terms or ())
        self.lit = int(np.count_nonzero(view.used & (view.window.counts > 0)))  # about the misfit of noise
        self.dark = torch.tensor(DARK_COUNT[loss], device=view.device)
        self.kept = [] if view.operator.is_large else list(map(self._slab, range(len(view.regions))))

    def __call__(self, wave: Tensor, terms: Terms) -> Tensor:
        """Differentiable in the wave and in the terms' values."""
        seen = as_seen(self.view, wave, terms)
        value, gradients = self.evaluate(seen.detach(), terms)
        pairs = zip([seen, *terms.values()], gradients, strict=True)
        return value + sum(with_gradient(x, gradient) for x, gradient in pairs if gradient is not None)

    def evaluate(self, wave: Tensor, terms: Terms) -> tuple[Tensor, list[Tensor | None]]:
        """The misfit of the wave as seen, and its gradients: for that, then for the later terms that ask."""
        view, values = self.view, []
        leaves = {term: value.detach().requires_grad_(value.requires_grad) for term, value in terms.items()}

        def slope(index: int, intensity: Tensor) -> Tensor:
            value, by_intensity = self._compare(index, intensity)
            values.append(value)
            return by_intensity

        def through_terms(index: int, intensity: Tensor) -> Tensor:
            sharp = intensity.permute(view.back).mul_(view.sharpening).detach().requires_grad_()
            with torch.enable_grad():
                pattern = recorded(view, sharp, leaves).permute(view.operator.order)
                with_gradient(pattern, slope(index, pattern.detach())).backward()
            assert sharp.grad is not None
            return sharp.grad.mul_(view.sharpening).permute(view.operator.order)

        def change(index: int, field: Tensor) -> None:
            field.mul_((slope if self.ideal else through_terms)(index, intensity_of(field)))

        by_wave = 2 * view.operator.round_trip(wave, change)
        return torch.stack(values).sum(), [by_wave, *(leaf.grad for leaf in leaves.values())]

    def _compare(self, index: int, intensity: Tensor) -> tuple[Tensor, Tensor]:
        """A slab's misfit, and its derivative by the intensity."""
        gain, counts, total = self.kept[index] if self.kept else self._slab(index)
        expected = torch.addcmul(self.dark, gain, intensity)
        if self.aliens:  # past the limit that noise can give, a count falls back towards the model
            limit = torch.add(ALIEN_COUNTS, expected, alpha=ALIEN_RATIO)
            counts = limit.pow_(3).div_(counts).div_(counts).clamp_(expected, counts)
            total = counts.sum()
        ratio = counts / expected
        if self.loss == "amplitude":
            miss = torch.sub(1, ratio.sqrt_(), out=ratio)
            return 2 * (expected.mul_(miss).ravel() @ miss.ravel()), miss.mul_(gain).mul_(2)
        surplus = expected.sum() - total
        value = torch.log(ratio, out=expected).ravel() @ counts.ravel() + surplus
        return value, torch.addcmul(gain, gain, ratio, value=-1, out=ratio)

    def _slab(self, index: int) -> tuple[Tensor, Tensor, Tensor]:
        """Its gain, its counts with the dark one, and their sum."""
        view, region = self.view, self.view.regions[index]
        gain, counts = (array[region] * view.used[region] for array in (view.window.gain, view.window.counts))
        with_dark = view.slab(counts) + self.dark
        return view.slab(gain / view.damping(region) if self.ideal else gain), with_dark, with_dark.sum()
