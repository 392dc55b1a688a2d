"""Priors on the density and on the phases. Both are sums over voxels, and grow linearly past `knee`.

Differences wrap around the box, whose faces are empty.
"""

import torch
from torch import Tensor


def total_variation(density: Tensor, knee: Tensor | float) -> Tensor:
    """sum |grad A|."""
    gradient = torch.stack([density.roll(1, axis) for axis in range(3)]) - density
    return (gradient.square().sum(0) + knee**2).sqrt().sum()


def roughness(phases: Tensor, weight: Tensor, knee: Tensor | float) -> Tensor:
    """sum weight |second differences of the phases|, rms over the reflections on the first axis.

    The differences are wrapped, so a jump of u by a lattice vector is free, and so is uniform strain.
    """
    bends = torch.stack([phases.roll(1, axis) + phases.roll(-1, axis) for axis in (1, 2, 3)]) - 2 * phases
    bends = bends - 2 * torch.pi * (bends.detach() / (2 * torch.pi)).round()
    return (weight * (bends.square().sum((0, 1)) / len(phases) + knee**2).sqrt()).sum()
