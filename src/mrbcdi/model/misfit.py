"""One scan's misfit to the counts that `forward` expects, and its gradient.

With mu the expected counts and n the measured ones, the misfit in nats is

    poisson:    sum (mu - n) + (n + c) log((n + c) / (mu + c))
    amplitude:  sum 2 (sqrt mu - sqrt n)^2

The small count c bounds the pull of a photon that falls where the model is dark. It leaves the gradient,
(mu - n) / (mu + c), unbiased.

Where no term acts past the far field, each slab of the window goes forward, is compared and comes back
through the operator's adjoint while it is in cache. That shortcut is tested against `forward`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .forward import Terms, as_seen, far_field, pattern
from .noise import DARK_COUNT
from .operator import Region, kept
from .parts import intensity_of, leaf, with_gradient
from .predict import is_ideal
from .view import View

ALIEN_RATIO, ALIEN_COUNTS = 3.0, 5.0  # Poisson noise exceeds 3 mu + 5 in under 1 voxel in 10,000


def without_aliens(counts: Tensor, expected: Tensor) -> Tensor:
    """Past the limit that noise can give, a count falls back towards the model."""
    limit = torch.add(ALIEN_COUNTS, expected, alpha=ALIEN_RATIO)
    return limit.pow_(3).div_(counts).div_(counts).clamp_(expected, counts)


class _Counts(NamedTuple):
    """Of one slab, in the operator's order."""

    gain: Tensor
    counts: Tensor  # with the dark one, and less the aliens of the last comparison
    total: Tensor  # without the bright ones
    bright: Tensor  # the few places that have enough counts to be aliens
    high: Tensor  # the counts there, as measured


class ScanMisfit:
    """For a model with these `terms`. `aliens` discounts counts far above it."""

    def __init__(self, view: View, loss: str, terms: Terms | None = None, aliens: bool = False) -> None:
        self.view, self.loss, self.aliens = view, loss, aliens
        self.ideal = is_ideal(view, terms or ())
        self.lit = int(np.count_nonzero(view.used & (view.window.counts > 0)))  # about the misfit of noise
        self.dark = torch.tensor(DARK_COUNT[loss], device=view.device)
        self.kept = kept(self._slab, view.regions, view.used.size)

    def __call__(self, wave: Tensor, terms: Terms) -> Tensor:
        """Differentiable in the wave and in the terms' values."""
        return self._of_seen(as_seen(self.view, wave, terms), terms)

    def evaluate(self, seen: Tensor, terms: Terms) -> tuple[Tensor, Tensor]:
        """The misfit of the wave as seen, and its gradient by that."""
        seen = leaf(seen)
        value = self._of_seen(seen, terms)
        return value.detach(), torch.autograd.grad(value, seen)[0]

    def _of_seen(self, seen: Tensor, terms: Terms) -> Tensor:
        if self.ideal:
            return self._slab_by_slab(seen)
        view, order, values = self.view, self.view.operator.order, []
        recorded = pattern(view, far_field(view, seen), terms)
        slopes = torch.zeros_like(recorded)
        for index, region in enumerate(view.regions):
            value, slope = self._compare(index, recorded.detach()[region].permute(order))
            slopes[region] = slope.permute(view.back)
            values.append(value)
        return torch.stack(values).sum() + with_gradient(recorded, slopes)

    def _slab_by_slab(self, seen: Tensor) -> Tensor:
        values = []

        def change(fields: Iterator[Tensor]) -> Iterator[Tensor]:
            for index, field in enumerate(fields):
                value, slope = self._compare(index, intensity_of(field))  # its gain holds the sharpening
                values.append(value)
                yield field.mul_(slope)

        gradient = 2 * self.view.operator.round_trip(seen.detach(), change)
        return torch.stack(values).sum() + with_gradient(seen, gradient)

    def _compare(self, index: int, intensity: Tensor) -> tuple[Tensor, Tensor]:
        """A slab's misfit, and its derivative by the intensity. Slabs have the operator's order of axes."""
        slab = self.kept[index] if self.kept else self._slab(self.view.regions[index])
        gain, counts, total = slab.gain, slab.counts, slab.total
        expected = torch.addcmul(self.dark, gain, intensity).contiguous()
        if len(slab.bright):
            allowed = without_aliens(slab.high, expected.view(-1).index_select(0, slab.bright))
            counts.view(-1).scatter_(0, slab.bright, allowed)
            total = total + allowed.sum()
        if self.loss == "amplitude":
            miss = 1 - (counts / expected).sqrt_()
            return 2 * (expected.mul_(miss).ravel() @ miss.ravel()), miss.mul_(gain).mul_(2)
        surplus = expected.sum() - total
        ratio = torch.div(counts, expected, out=expected)
        value = ratio.log().ravel() @ counts.ravel() + surplus
        return value, torch.addcmul(gain, gain, ratio, value=-1, out=ratio)

    def _slab(self, region: Region) -> _Counts:
        view, used = self.view, self.view.used[region]
        measured = view.window.counts[region] * used + np.float32(DARK_COUNT[self.loss])
        is_high = (measured > ALIEN_COUNTS).transpose(view.operator.order) if self.aliens else []
        bright = torch.from_numpy(np.flatnonzero(is_high)).to(view.device)
        gain, counts = view.slab(view.window.gain[region] * used), view.slab(measured)
        gain = gain.mul_(view.sharpening_on(region)) if self.ideal else gain
        high = counts.take(bright)
        return _Counts(gain, counts, counts.sum() - high.sum(), bright, high)
