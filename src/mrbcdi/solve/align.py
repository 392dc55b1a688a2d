"""Making the reflections' waves agree in place and in hand, which each one's counts leave free."""

from itertools import combinations

import numpy as np
import torch
from torch import Tensor

from ..body import level
from ..data import BOX, voxel_centres

EMPTY, FULL = 0.33, 0.9  # tuned; the magnitudes, relative to the body's, that give density 0 and 1
TIGHT_EMPTY, TIGHT_FULL = 0.5, 0.75  # tuned; the same, for a sharper surface
THINNEST = 0.5  # relative to the body's, the least magnitude that an uneven crystal keeps whole
EDGE_BLUR = 8  # tuned; in voxels squared, of the filter that brings out a surface
FINER = 3  # steps of a shift in each voxel


def solid(magnitude: Tensor) -> Tensor:
    return ((magnitude / level(magnitude) - EMPTY) / (FULL - EMPTY)).clamp(0, 1)


def tight(magnitude: Tensor) -> Tensor:
    """Like `solid`, but with less room to explain the counts by a wrong phase and a dimmer part."""
    return ((magnitude / level(magnitude) - TIGHT_EMPTY) / (TIGHT_FULL - TIGHT_EMPTY)).clamp(0, 1)


def graded(magnitude: Tensor) -> Tensor:
    """Unlike `solid`, it only cuts off the haze, and leaves the body as uneven as it is."""
    ratio = magnitude / level(magnitude)
    return torch.minimum(ratio, 2 * ratio - THINNEST).clamp(min=0)


def centred(waves: Tensor, magnitudes: Tensor) -> tuple[Tensor, Tensor]:
    """Both, moved so that the centre of mass is the box's centre."""
    mass = solid(magnitudes.mean(0))
    x = mass.new_tensor(voxel_centres(mass.shape, 1))
    return _moved(waves, magnitudes, -torch.tensordot(mass, x, 3).expand(len(waves), 3) / mass.sum())


def same_image(waves: Tensor, magnitudes: Tensor, g: np.ndarray) -> tuple[Tensor, Tensor]:
    """Both, with some reflections turned into their inverted images, conj(wave(-x)).

    Inversion reverses the odd part of a magnitude, which all reflections should share. It also reverses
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
    flip = signs.index_select(0, (signs @ merit * signs).sum(1).argmax(0, keepdim=True)) < 0
    return _turned(waves, magnitudes, flip)


def same_surface(waves: Tensor, magnitudes: Tensor) -> tuple[Tensor, Tensor]:
    """Both, with each reflection turned and moved so that its surface best lies on the largest one's.

    One that sees a part of the crystal would otherwise stay in its middle.
    """
    solids, cycles = torch.stack([solid(magnitude) for magnitude in magnitudes]), _cycles(magnitudes)
    squares, shape = cycles.square().sum(0), solids.shape[1:]
    edges = (
        torch.fft.fftn(solids.index_select(0, solids.sum(BOX).argmax(0, keepdim=True))[0])
        * squares
        * torch.exp(-EDGE_BLUR * squares)
    )
    places = (cycles.movedim(0, -1) * cycles.new_tensor(shape)).round().long().unbind(-1)
    padded, best = edges.new_zeros(2, *(FINER * n for n in shape)), []
    for both in torch.stack([solids, solids.flip(BOX)], 1):
        padded[:, *places] = edges * torch.fft.fftn(both, dim=BOX).conj()
        best.append(torch.fft.ifftn(padded, dim=BOX).real.argmax())
    strides, sizes = torch.tensor([padded.stride(), padded.shape], device=padded.device)
    found = torch.stack(best)[:, None] // strides % sizes  # torch's own `unravel_index` imports sympy
    return _moved(*_turned(waves, magnitudes, found[:, 0] > 0), found[:, 1:] / FINER)


def _turned(waves: Tensor, magnitudes: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor]:
    chosen = chosen.view(-1, 1, 1, 1)
    return waves.flip(BOX).conj().where(chosen, waves), magnitudes.flip(BOX).where(chosen, magnitudes)


def _moved(waves: Tensor, magnitudes: Tensor, shifts: Tensor) -> tuple[Tensor, Tensor]:
    ramps = torch.exp(-2j * torch.pi * torch.tensordot(shifts, _cycles(waves), 1))
    moved = [torch.fft.ifftn(torch.fft.fftn(x, dim=BOX) * ramps, dim=BOX) for x in (waves, magnitudes)]
    return moved[0], moved[1].real.clamp(min=0)


def _cycles(fields: Tensor) -> Tensor:
    axes = [torch.fft.fftfreq(n, device=fields.device) for n in fields.shape[1:]]
    return torch.stack(torch.meshgrid(axes, indexing="ij"))
