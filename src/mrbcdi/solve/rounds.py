"""The projections of the search.

Gradient descent from a featureless start is caught by phase vortices once the crystal is strongly
strained. Douglas-Rachford iterations are not. Here each reflection has a free phase, and all share
one density that is pushed towards a solid body:

    lag   <- beta (lag + F)            F is the far field of the current wave
    y     =  measured amplitude with the phase of F + lag
    lag   <- lag - y
    wave  <- density x the smoothed phase of (wave - adjoint(F + lag))

Left alone, each reflection would settle on the crystal or its inverted image, so they are `align`ed.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from ..data import BOX, Fit
from ..model.misfit import ScanMisfit
from ..model.parts import intensity_of
from ..model.view import damping
from .align import centred, same_image, same_surface
from .problem import Problem

# All tuned.
FORGETTING = 1.3  # 1 - beta, over the amplitudes' relative noise, which the lag would otherwise pile up
MEMORY = 0.08  # share of the newest magnitudes in the running mean that gives the density
SMOOTHING = 0.15  # weight of each of the six neighbours in a voxel's phase


class Run:
    """The reflections' waves and mean magnitudes, from round to round.

    `body` makes a density of the mean magnitude. `memory` and `smoothing` are as the constants above.
    """

    def __init__(
        self,
        problem: Problem,
        blank: Fit,
        g: np.ndarray,
        rng: np.random.Generator,
        body: Callable[[Tensor], Tensor],
        memory: float = MEMORY,
        smoothing: float = SMOOTHING,
    ) -> None:
        self.problem, self.g, self.rng, self.body = problem, g, rng, body
        self.memory, self.smoothing = memory, smoothing
        self.guide(np.ones((1, len(g))))
        self.magnitudes = problem.tensor(blank.density).repeat(len(g), 1, 1, 1)
        self.waves = torch.polar(self.magnitudes, self.random_phases())
        self.steps = [_Projection(misfit) for misfit in problem.misfits]

    def guide(self, weights: np.ndarray) -> None:
        """Set the weights of the magnitudes in the shared one, or with more rows in each one's own."""
        self.guides = self.problem.tensor(weights / weights.sum(1, keepdims=True))

    def random_phases(self) -> Tensor:
        phases = ndimage.gaussian_filter(
            self.rng.normal(size=self.magnitudes.shape), 3, mode="wrap", axes=BOX
        )
        return self.problem.tensor(0.5 * phases / phases.std())

    def misfits(self) -> np.ndarray:
        return np.array([step.misfit(wave) for step, wave in zip(self.steps, self.waves, strict=True)])

    def align(self, own: float) -> None:
        both = centred(self.waves, self.magnitudes)
        waves, self.magnitudes = same_surface(*both) if own else same_image(*both, self.g)
        self.waves = waves * self.problem.envelope

    def shape(self, own: float = 0) -> Tensor:
        """The density, or with some weight on its `own` magnitude, one for each reflection."""
        mean = torch.tensordot(self.guides, self.magnitudes, 1)
        mean = mean.lerp(self.magnitudes, own) if own else mean
        return torch.stack([self.body(magnitude) for magnitude in mean]).mul_(self.problem.envelope)

    def round(self, own: float, iterations: int, blur: float) -> None:
        """It leaves `densities` and `phasors`. `blur` is the weight of each neighbour in a magnitude."""
        waves, magnitudes, envelope = self.waves, self.magnitudes, self.problem.envelope
        for iteration in range(iterations):
            pulled = [step(wave, iteration == 0) for step, wave in zip(self.steps, waves, strict=True)]
            parts = torch.view_as_real(torch.stack(pulled)).movedim(4, 0).contiguous().mul_(envelope)
            plain = _modulus(parts)
            smooth = _modulus(_blur(parts, self.smoothing))
            # A reflection that sets its density alone could grow a chequerboard, which lies beyond the band.
            plain = _blur(plain, blur) if blur else plain
            magnitudes.lerp_(plain.lerp_(smooth, 0.5) if own else plain, self.memory)
            density = self.shape(own)
            phasors = parts.div_(smooth)
            waves = torch.complex(*(phasors * density))
        self.waves, self.densities, self.phasors = waves, density, torch.complex(*phasors)


class _Projection:
    """The far-field half of an iteration, for one scan."""

    def __init__(self, misfit: ScanMisfit) -> None:
        view, scan = misfit.view, misfit.view.window
        damped = damping(scan.squared_distance(view.voxel_nm))
        intensity = scan.counts * view.used * damped / np.where(view.used, scan.gain, 1)
        # With each voxel weighted by its share of the band, the adjoint inverts the operator.
        widths = [np.gradient(axis) if len(axis) > 1 else np.ones(1) for axis in scan.axes]
        weight = view.cell * np.einsum("i,j,k->ijk", *(np.minimum(w, 1.5 * w.mean()) for w in widths))
        self.operator = view.operator
        self.beta = max(1 - FORGETTING * np.sqrt(misfit.lit / (4 * view.photons)), 0.5)
        self.band, self.weight = (view.slab(weight * part) for part in (view.in_band(), view.used))
        self.amplitude = view.slab(np.sqrt(intensity / (intensity * weight).sum()))
        self.lag = torch.zeros(2, *self.weight.shape, device=view.device)

    def __call__(self, wave: Tensor, restart: bool) -> Tensor:
        def change(field: Tensor) -> Tensor:
            lag = self.lag.add_(field).mul_(0 if restart else self.beta)
            y = field + lag
            # The counts are scaled to the wave's energy, less the share that falls on masked voxels.
            intensity = intensity_of(field)
            unmasked = (intensity * self.weight).sum() / (intensity * self.band).sum()
            scale = (torch.view_as_real(wave).square().sum() * unmasked).sqrt()
            lag.addcmul_(y, (self.amplitude * scale).div_(_modulus(y)), value=-1)
            return field.add_(lag).mul_(self.weight)

        return wave - self.operator.round_trip(wave, partial(map, change))

    def misfit(self, wave: Tensor) -> float:
        """One less the squared cosine between its amplitudes and the measured ones."""
        found = _modulus(self.operator(wave)).permute(self.operator.order)
        sums = [(found * other * self.weight).sum() for other in (self.amplitude, found)]
        return float(1 - sums[0] ** 2 / sums[1])


def _blur(fields: Tensor, weight: float) -> Tensor:
    """In place, with this weight on each of a voxel's six neighbours."""
    for axis in (-3, -2, -1):
        fields.lerp_(fields.roll(1, axis).add_(fields.roll(-1, axis)).mul_(0.5), 2 * weight)
    return fields


def _modulus(parts: Tensor) -> Tensor:
    return intensity_of(parts).add_(1e-12).sqrt_()
