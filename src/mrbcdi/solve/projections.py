"""A start for the first epoch, by projections.

Gradient descent from a featureless start is caught by phase vortices once the crystal is strongly
strained. Douglas-Rachford iterations are not. Here each reflection has a free phase, and all share
one density that is pushed towards a solid body:

    lag   <- beta (lag + F)            F is the far field of the current wave
    y     =  measured amplitude with the phase of F + lag
    lag   <- lag - y
    wave  <- density x the smoothed phase of (wave - adjoint(F + lag))

Left alone, each reflection would settle on either twin, so between rounds they are made to agree.
"""

from itertools import combinations

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from ..body import level
from ..data import Fit, voxel_centres
from ..model.misfit import ScanMisfit
from ..model.parts import intensity_of
from ..model.terms.offset import Offset
from .grid import with_waves
from .lift import displacement_for
from .problem import Problem

# All tuned.
ITERATIONS_PER_ROUND = 30
FORGETTING = 1.3  # 1 - beta, over the amplitudes' relative noise, which the lag would otherwise pile up
MEMORY = 0.08  # share of the newest magnitudes in the running mean that gives the density
SMOOTHING = 0.15  # weight of each of the six neighbours in a voxel's phase
EMPTY, FULL = 0.33, 0.9  # the magnitudes, relative to the body's, that give density 0 and 1
BOX = (1, 2, 3)


def phased_start(problem: Problem, blank: Fit, g: np.ndarray, rounds: int, rng: np.random.Generator) -> Fit:
    """`blank` with the density and displacement that the projections reach from random smooth phases."""
    density, phasors = project(problem, blank, g, rounds, rng)
    free_ramps = any(isinstance(term, Offset) for term in problem.terms[0].values())
    return _as_fit(blank, g, density.cpu().numpy(), phasors.cpu().numpy(), free_ramps)


def project(
    problem: Problem, blank: Fit, g: np.ndarray, rounds: int, rng: np.random.Generator
) -> tuple[Tensor, Tensor]:
    """The shared density, and each reflection's phasors."""
    phases = ndimage.gaussian_filter(rng.normal(size=(len(g), *blank.alpha.shape)), 3, mode="wrap", axes=BOX)
    magnitudes = problem.tensor(blank.density).repeat(len(g), 1, 1, 1)
    waves = torch.polar(magnitudes, problem.tensor(0.5 * phases / phases.std()))
    projections = [_Projection(misfit) for misfit in problem.misfits]
    for done in range(rounds):
        if done:
            waves, magnitudes = _same_twin(*_centred(waves, magnitudes), g)
            waves = waves * problem.envelope
        for iteration in range(ITERATIONS_PER_ROUND):
            pulled = [step(wave, iteration == 0) for step, wave in zip(projections, waves, strict=True)]
            parts = torch.view_as_real(torch.stack(pulled)).movedim(4, 0).contiguous().mul_(problem.envelope)
            magnitudes.lerp_(_modulus(parts), MEMORY)
            density = _solid(magnitudes.mean(0)) * problem.envelope
            for axis in (2, 3, 4):
                parts.lerp_(parts.roll(1, axis).add_(parts.roll(-1, axis)).mul_(0.5), 2 * SMOOTHING)
            phasors = parts.div_(_modulus(parts))
            waves = torch.complex(*(phasors * density))
    return density, torch.complex(*phasors)


class _Projection:
    """The far-field half of an iteration, for one scan."""

    def __init__(self, misfit: ScanMisfit) -> None:
        view, scan = misfit.view, misfit.view.window
        intensity = scan.counts * view.used * view.damping / np.where(view.used, scan.gain, 1)
        # With each voxel weighted by its share of the band, the adjoint inverts the operator.
        widths = [np.gradient(axis) if len(axis) > 1 else np.ones(1) for axis in scan.axes]
        weight = view.cell * np.einsum("i,j,k->ijk", *(np.minimum(w, 1.5 * w.mean()) for w in widths))
        self.operator = view.operator
        self.beta = max(1 - FORGETTING * np.sqrt(misfit.lit / (4 * view.photons)), 0.5)
        (self.band,), (self.weight,) = (misfit.slabs(weight * part) for part in (view.band, view.used))
        (self.amplitude,) = misfit.slabs(np.sqrt(intensity / (intensity * weight).sum()))
        self.lag = torch.zeros(2, *self.weight.shape, device=view.device)

    def __call__(self, wave: Tensor, restart: bool) -> Tensor:
        def change(_: int, field: Tensor) -> None:
            lag = self.lag.add_(field).mul_(0 if restart else self.beta)
            y = field + lag
            # The counts are scaled to the wave's energy, less the share that falls on masked voxels.
            intensity = intensity_of(field)
            unmasked = (intensity * self.weight).sum() / (intensity * self.band).sum()
            scale = torch.view_as_real(wave).norm() * unmasked.sqrt()
            lag.addcmul_(y, (self.amplitude * scale).div_(_modulus(y)), value=-1)
            field.add_(lag).mul_(self.weight)

        return wave - self.operator.round_trip(wave, change)


def _modulus(parts: Tensor) -> Tensor:
    return intensity_of(parts).add_(1e-12).sqrt_()


def _solid(magnitude: Tensor) -> Tensor:
    return ((magnitude / level(magnitude) - EMPTY) / (FULL - EMPTY)).clamp(0, 1)


def _centred(waves: Tensor, magnitudes: Tensor) -> tuple[Tensor, Tensor]:
    """Both, moved so that the centre of mass is the box's centre."""
    mass, ramp = _solid(magnitudes.mean(0)), torch.zeros((), device=waves.device)
    for axis, size in enumerate(mass.shape):
        along = [-1 if a == axis else 1 for a in range(3)]
        index = torch.arange(size, device=waves.device).view(along) - (size - 1) / 2
        centre = (mass * index).sum() / mass.sum()
        ramp = ramp + torch.fft.fftfreq(size, device=waves.device).view(along) * centre
    shift = torch.exp(2j * torch.pi * ramp)
    moved = [torch.fft.ifftn(torch.fft.fftn(x, dim=BOX) * shift, dim=BOX) for x in (waves, magnitudes)]
    return moved[0], moved[1].real.clamp(min=0)


def _same_twin(waves: Tensor, magnitudes: Tensor, g: np.ndarray) -> tuple[Tensor, Tensor]:
    """Both, with some reflections turned into their twins, conj(wave(-x)).

    Twinning reverses the odd part of a magnitude, which all reflections should share. It also reverses
    the odd part of a phase gradient, and the gradients should all come from one displacement.
    """
    odd = (magnitudes - magnitudes.flip(BOX)).flatten(1)
    gradients = []
    for axis, size in zip(BOX, waves.shape[1:], strict=True):
        links = waves.narrow(axis, 1, size - 1) * waves.narrow(axis, 0, size - 1).conj()
        gradients.append(
            (links.angle() - links.flip(BOX).angle()).mul_((links * links.flip(BOX)).abs()).flatten(1)
        )
    gradient = torch.cat(gradients, 1)
    unexplained = odd.new_tensor(np.eye(len(g)) - g @ np.linalg.pinv(g))
    merit = odd @ odd.T / len(g) - unexplained * (gradient @ gradient.T)

    groups = [group for n in range(min(len(g) // 2, 3) + 1) for group in combinations(range(len(g)), n)]
    signs = odd.new_tensor([[-1 if i in group else 1 for i in range(len(g))] for group in groups])
    flip = signs.index_select(0, (signs @ merit * signs).sum(1).argmax(0, keepdim=True)).view(-1, 1, 1, 1) < 0
    return waves.flip(BOX).conj().where(flip, waves), magnitudes.flip(BOX).where(flip, magnitudes)


def _as_fit(blank: Fit, g: np.ndarray, density: np.ndarray, phasors: np.ndarray, free_ramps: bool) -> Fit:
    if free_ramps:
        waves = density * phasors
        slopes = [np.angle((np.roll(waves, -1, axis) * waves.conj()).sum(BOX)) for axis in BOX]
        blank = blank.with_term(Offset.name, np.transpose(slopes) / (2 * np.pi * blank.voxel_nm))
        x = voxel_centres(density.shape, blank.voxel_nm)
        phasors = phasors * np.exp(-2j * np.pi * np.tensordot(blank.offsets, x, (1, 3)))

    # Each scan's constant phase is free, and only some choices let one u explain them all.
    solid = phasors[:, density > 0.7 * density.max()]
    options = []
    for anchor in solid.T[:: max(solid.shape[1] // 8, 1)]:
        turns = -np.angle(solid * anchor.conj()[:, None]) / (2 * np.pi)
        left = np.exp(2j * np.pi * (g @ displacement_for(g, turns) - turns)).mean(1)
        options.append((np.abs(left).sum(), anchor * left / np.abs(left)))
    constants = max(options, key=lambda option: option[0])[1]
    return with_waves(blank, g, density, phasors * constants.conj().reshape(-1, 1, 1, 1), blank.envelope)
