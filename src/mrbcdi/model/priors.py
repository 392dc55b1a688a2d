"""Priors on the density and on the displacement. All are sums over voxels.

Differences wrap around the box, whose faces are empty. Those of a phase are also taken modulo a turn, so a
jump of u by a lattice vector is free, and so is uniform strain.
"""

import math

import torch
from torch import Tensor

from ..data import Strengths
from .product import product

PAIRS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))  # of axes, for the second derivatives
MIXED = math.sqrt(2) / 4  # two central differences, and each of the last three pairs counts twice
POISSON_RATIO = 0.3  # most solids lie within 0.1 of it, and the fields of screws and inclusions do not care
SMOOTHING = 1.15  # voxels; tuned, as the next three are
STEADY = 0.95  # the share of its neighbourhood's curvature that a voxel has for free
SURFACE = 0.15  # the slope of the smoothed density, over two voxels, from which a voxel is at the surface
KNEE = 0.5  # standard errors, at which a cost turns from a square into a logarithm


def total_variation(density: Tensor, knee: Tensor | float, weight: Tensor | float = 1) -> Tensor:
    """sum weight |grad A|."""
    gradient = torch.stack([density.roll(1, axis) for axis in range(3)]) - density
    return (weight * (gradient.square().sum(0) + knee**2).sqrt()).sum()


def roughness(phases: Tensor, weight: Tensor, knee: Tensor | float) -> Tensor:
    """sum weight |second differences|, rms over the reflections on the first axis.

    It is convex and never yields, which suits the search.
    """
    bends = torch.stack([phases.roll(1, axis) + phases.roll(-1, axis) for axis in (1, 2, 3)]) - 2 * phases
    bends = bends - 2 * torch.pi * (bends.detach() / (2 * torch.pi)).round()
    return (weight * (bends.square().sum((0, 1)) / len(phases) + knee**2).sqrt()).sum()


class Bending:
    """Two priors on the second derivatives of u, for a crystal whose density over its level is `solid`.

    Smoothness weighs the curvature that a voxel's neighbourhood does not share. Across a surface it is free.
    Equilibrium weighs the net force below the surface:  laplace u + grad div u / (1 - 2 nu).
    Both grow only as a logarithm past the `KNEE`, so a feature that the counts hold is hardly flattened.

    The orthogonal columns of `to_phases` give the reflections' phases from the unknowns, and `to_u` gives u.
    `error` is a voxel's standard error in radians.
    """

    def __init__(self, solid: Tensor, to_phases: Tensor, to_u: Tensor, error: Tensor) -> None:
        self.to_turns, self.to_u, self.error = to_phases / (2 * torch.pi), to_u, error
        self.from_turns = self.to_turns.T / self.to_turns.square().sum(0)[:, None]
        self.weight = solid.clamp(max=1) + 0.02 * (solid > 0)
        smooth = _smoothed(self.weight).clamp_(min=1e-3)
        normal = torch.stack([smooth.roll(1, axis) - smooth.roll(-1, axis) for axis in range(3)])
        slope = normal.square().sum(0).add_(1e-12).sqrt_()
        self.surface, self.share = (slope / SURFACE).clamp_(max=1), STEADY / smooth
        # Its product with the second derivatives takes out the one across the surface.
        normal *= self.surface.pow(0.25) / slope
        self.across = torch.stack([normal[i] * normal[j] * math.sqrt(1 + (i != j)) for i, j in PAIRS])[
            :, None
        ]

    def __call__(self, unknowns: Tensor, strengths: Strengths) -> Tensor:
        """A value whose gradient is the priors'."""
        return (unknowns * self.gradient(unknowns.detach(), strengths)).sum()

    def gradient(self, unknowns: Tensor, strengths: Strengths) -> Tensor:
        """With the neighbourhood's curvature held."""
        second = self._second_derivatives(unknowns)
        own = self._along_surface(
            torch.addcmul(second, _smoothed(second * self.weight), self.share, value=-1)
        )
        slope = self._slope(own.flatten(0, 1), len(unknowns), strengths.smoothness * self.weight)
        pull = self._along_surface(own.mul_(slope))
        if strengths.equilibrium:
            navier = _navier(self.to_u)
            force = (navier @ second.view(18, -1)).view_as(unknowns)
            force *= self._slope(force, 3, strengths.equilibrium * self.weight * (1 - self.surface))
            pull.view(18, -1).addmm_(navier.T, force.flatten(1))
        return _transposed(pull)

    def _second_derivatives(self, unknowns: Tensor) -> Tensor:
        ahead = torch.stack([unknowns.roll(-1, axis) for axis in (1, 2, 3)]).sub_(unknowns)
        ahead -= (self.from_turns @ (self.to_turns @ ahead.flatten(2)).round_()).view_as(ahead)
        behind = [step.roll(1, 1 + axis) for axis, step in enumerate(ahead)]
        slopes = [(ahead[axis] + behind[axis]).mul_(MIXED) for axis in range(2)]
        second = unknowns.new_empty(len(PAIRS), *unknowns.shape)
        for (i, j), out in zip(PAIRS, second, strict=True):
            torch.sub(*((ahead[i], behind[i]) if i == j else _neighbours(slopes[i], j)), out=out)
        return second

    def _along_surface(self, second: Tensor) -> Tensor:
        return second.addcmul_(self.across, (second * self.across).sum(0), value=-1)

    def _slope(self, values: Tensor, count: int, weight: Tensor) -> Tensor:
        """The cost's derivative by these values, over the values."""
        size = values.square().sum(0).div_(count).add_((KNEE * self.error) ** 2).sqrt_()
        return weight / (count * size * (1 + size / (KNEE * self.error)))


def _neighbours(field: Tensor, axis: int) -> tuple[Tensor, Tensor]:
    return field.roll(-1, 1 + axis), field.roll(1, 1 + axis)


def _transposed(second: Tensor) -> Tensor:
    """The adjoint of taking the second derivatives."""
    total = -2 * second[:3].sum(0)
    for (i, j), part in zip(PAIRS, second, strict=True):
        ahead, behind = _neighbours(part if i == j else torch.sub(*_neighbours(part, j)).mul_(MIXED), i)
        total.add_(ahead).add_(behind, alpha=1 if i == j else -1)
    return total


def _navier(to_u: Tensor) -> Tensor:
    """From the unknowns' second derivatives to the force, scaled to be about as large as they are."""
    ratio, eye = 1 / (1 - 2 * POISSON_RATIO), torch.eye(3, device=to_u.device)
    pairs = [eye[i, :, None] * eye[j] for i, j in PAIRS]
    blocks = [eye + ratio * pair for pair in pairs[:3]] + [
        ratio * (pair + pair.T) / 2**0.5 for pair in pairs[3:]
    ]
    return torch.cat([block @ to_u for block in blocks], 1) * (3**0.5 / (1 + ratio / 2) / to_u.norm())


def _smoothed(field: Tensor) -> Tensor:
    """By a Gaussian on the last three axes."""
    kernels = []
    for size in field.shape[-3:]:
        index = torch.arange(size, device=field.device) / SMOOTHING
        squares = (index[:, None] - index).square()
        kernels.append(
            torch.exp(-squares.clamp(max=30) / 2) * (squares < 9) / (SMOOTHING * math.sqrt(2 * math.pi))
        )
    turned = field
    for kernel in kernels[::-1]:  # each product also brings the last axis to the front, which spares a copy
        turned = product(kernel, turned.reshape(-1, len(kernel)).T)
    return turned.view(math.prod(field.shape[-3:]), -1).T.reshape(field.shape)
