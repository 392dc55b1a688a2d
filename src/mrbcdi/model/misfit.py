"""One scan's misfit and its gradient, as `forward` defines them, but fast: each slab of the window goes
forward, is compared and comes back through the operator's explicit adjoint while it is in cache.

With mu the expected counts and n the measured ones, the misfit in nats is

    poisson:    sum (mu - n) + (n + c) log((n + c) / (mu + c))
    amplitude:  sum 2 (sqrt mu - sqrt n)^2

The small count c bounds the pull of a photon that falls where the model is dark. It leaves the gradient,
(mu - n) / (mu + c), unbiased.
"""

from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .forward import Terms, as_seen, recording, sampling_matrices
from .kernels import log, product, sqrt
from .noise import DARK_COUNT
from .operator import Region, kept
from .parts import Pull, gradients, intensity_of, leaf, pulling, with_gradient
from .predict import is_ideal
from .recording import Recorder
from .separable import Along
from .terms import Term
from .threads import with_help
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
        seen = as_seen(self.view, wave, terms)
        value, slopes = self.evaluate(seen.detach(), terms)
        pairs = zip([seen, *terms.values()], slopes, strict=True)
        return value + sum(with_gradient(x, slope) for x, slope in pairs if slope is not None)

    def evaluate(self, seen: Tensor, terms: Terms) -> tuple[Tensor, list[Tensor | None]]:
        """The misfit of the wave as seen, and its gradients: for that, then for the later terms that ask."""
        run = _Pass(self, terms)
        change = run.ideal if self.ideal else run.resampled if self.view.sampler else run.direct
        by_wave = 2 * self.view.operator.round_trip(seen, change)
        return run.values.sum(), [by_wave, *map(run.gradients().get, terms)]

    def compare(self, index: int, intensity: Tensor) -> tuple[Tensor, Tensor]:
        """A slab's misfit, and its derivative by the intensity, which is spent."""
        slab = self.kept[index] if self.kept else self._slab(self.view.regions[index])
        gain, counts, total = slab.gain, slab.counts, slab.total
        expected = torch.addcmul(self.dark, gain, intensity, out=intensity)
        if len(slab.bright):
            allowed = without_aliens(slab.high, expected.view(-1).index_select(0, slab.bright))
            counts.view(-1).scatter_(0, slab.bright, allowed)
            total = total + allowed.sum()
        if self.loss == "amplitude":
            ratio = counts / expected
            miss = torch.sub(1, sqrt(ratio, out=ratio), out=ratio)
            return 2 * product(expected.mul_(miss).ravel(), miss.ravel()), miss.mul_(gain).mul_(2)
        surplus = expected.sum() - total
        ratio = torch.div(counts, expected, out=expected)
        value = product(log(ratio).ravel(), counts.ravel()) + surplus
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


class _Pass:
    """One evaluation. It multiplies each slab's field by the misfit's slope in that field's intensity.

    The misfit's `values` gather on the way, and so do the `pulls` that give the moving terms' gradients.
    Both keep the order of the slabs, so that their sums do not depend on the thread that came first.
    Slabs have the operator's order of axes.
    """

    def __init__(self, misfit: ScanMisfit, terms: Terms) -> None:
        self.misfit, self.view, self.order = misfit, misfit.view, misfit.view.operator.order
        late = (term for term in terms if term.acts("on_sampling") or term.acts("on_pattern"))
        self.moving = {term: leaf(terms[term]) for term in late if terms[term].requires_grad}
        self.terms = terms | self.moving
        self.values = self.view.g.new_zeros(len(self.view.regions))
        self.pulls: list[Pull] = []

    def gradients(self) -> dict[Term, Tensor]:
        return gradients(pulling(self.pulls), self.moving) if self.pulls else {}

    def ideal(self, fields: Iterator[Tensor]) -> Iterator[Tensor]:
        """No term acts past the far field, and the slabs' gains hold the sharpening."""
        return (field.mul_(self._slope(index, intensity_of(field))) for index, field in enumerate(fields))

    def direct(self, fields: Iterator[Tensor]) -> Iterator[Tensor]:
        """The grid is the window, so each slab is done on its own."""
        recorder = Recorder(recording(self.terms), self.order)
        for index, field in enumerate(fields):
            sharpening = self.view.sharpening[self.view.regions[index]].permute(self.order)
            falling = intensity_of(field).mul_(sharpening)
            slope, pulls = recorder.slope(falling, self._region(index), partial(self._slope, index))
            self.pulls += pulls
            yield field.mul_(slope.mul_(sharpening))

    def resampled(self, fields: Iterator[Tensor]) -> Iterator[Tensor]:
        """The whole grid is taken to the window's planes, and those slab by slab to its voxels."""
        view, sharpening = self.view, self.view.sharpening.permute(self.order)
        grid, slabs = torch.zeros_like(sharpening), []
        for region, field in zip(view.operator.regions, fields, strict=True):
            factor = sharpening[region]
            slabs.append((field, factor, torch.mul(intensity_of(field), factor, out=grid[region])))
        matrices, recorded = recording(self.terms).folded(sampling_matrices(view, self.terms))
        first, *later = (Along(matrices[axis], n) for n, axis in enumerate(self.order))
        planes, recorder = first(grid), Recorder(recorded, self.order)

        def there_and_back(index: int) -> list[Pull]:
            """A slab's intensity gives way to the slope in it."""
            some, rows, columns = region = self._region(index)
            by_rows, by_columns = (step.anew() for step in later)
            lines = by_columns(planes[some], columns)
            falling = by_rows(lines, rows).relu_()
            slope, pulls = recorder.slope(falling, region, partial(self._slope, index))
            torch.ops.aten.threshold_backward.grad_input(slope, falling, 0, grad_input=slope)  # of the relu
            by_columns.back(by_rows.back(slope, out=lines), out=planes[some])
            return pulls + by_rows.pulls() + by_columns.pulls()

        by_slab = with_help(there_and_back, range(len(view.regions)))
        first.back(planes, out=grid)  # and so does the grid's
        self.pulls = [*chain(*by_slab), *first.pulls()]
        return (field.mul_(slope.mul_(factor)) for field, factor, slope in slabs)

    def _region(self, index: int) -> Region:
        return tuple(self.view.regions[index][axis] for axis in self.order)

    def _slope(self, index: int, pattern: Tensor) -> Tensor:
        self.values[index], slope = self.misfit.compare(index, pattern)
        return slope
