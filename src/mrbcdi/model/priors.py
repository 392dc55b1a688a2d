"""Priors on the density and on the displacement. All are sums over voxels.

Differences wrap around the box, whose faces are empty. Those of a phase are also taken modulo a turn, so a
jump of u by a lattice vector is free, and so is uniform strain.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ..data import Strengths

PAIRS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))  # of axes, for the second derivatives
MIXED = math.sqrt(2) / 4  # two central differences, and each of the last three pairs counts twice
POISSON_RATIO = 0.3  # most solids lie within 0.1 of it, and the fields of screws and inclusions do not care
# The next three are tuned.
STEADY = 0.95  # the share of its neighbourhood's curvature that a voxel has for free
SURFACE = 0.15  # the slope of the smoothed density, over two voxels, from which a voxel is at the surface
KNEE = 0.5  # standard errors, at which a cost turns from a square into a logarithm
SMOOTHED_AT_ONCE = 2**19  # values; more would leave the cache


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
        normal *= self.surface.sqrt().sqrt_() / slope
        self.across = [normal[i] * normal[j] * math.sqrt(1 + (i != j)) for i, j in PAIRS]

    def __call__(self, unknowns: Tensor, strengths: Strengths) -> Tensor:
        """A value whose gradient is the priors'."""
        return (unknowns * self.gradient(unknowns.detach(), strengths)).sum()

    def gradient(self, unknowns: Tensor, strengths: Strengths) -> Tensor:
        """With the neighbourhood's curvature held."""
        second = self._second_derivatives(unknowns)
        if strengths.equilibrium:
            navier = _navier(self.to_u)
            force = (navier @ second.view(18, -1)).view_as(unknowns)
            force *= self._slope(force[None], strengths.equilibrium * self.weight * (1 - self.surface))
        for part in second.flatten(0, 1).split(math.ceil(SMOOTHED_AT_ONCE / self.weight.numel())):
            part.addcmul_(_smoothed(part, self.weight), self.share, value=-1)
        self._along_surface(second)
        self._along_surface(second.mul_(self._slope(second, strengths.smoothness * self.weight)))
        if strengths.equilibrium:
            second.view(18, -1).addmm_(navier.T, force.flatten(1))
        return _transposed(second)

    def _second_derivatives(self, unknowns: Tensor) -> Tensor:
        """By pair of axes. They mean nothing on the box's faces."""
        flat, strides = unknowns.flatten(1), _strides(unknowns)
        second, rim = flat.new_empty(len(PAIRS), *flat.shape), sum(strides)
        second[..., :rim] = second[..., -rim:] = 0
        for i, a in enumerate(strides):
            ahead = flat[:, a:] - flat[:, :-a]
            ahead.addmm_(self.from_turns, (self.to_turns @ ahead).round_(), alpha=-1)
            torch.sub(ahead[:, a:], ahead[:, :-a], out=second[i, :, a:-a])
            if i < 2:
                slope = (ahead[:, a:] + ahead[:, :-a]).mul_(MIXED)
            for j, b in list(enumerate(strides))[i + 1 :]:
                torch.sub(
                    slope[:, 2 * b :], slope[:, : -2 * b], out=second[PAIRS.index((i, j)), :, a + b : -a - b]
                )
        return second.view(len(PAIRS), *unknowns.shape)

    def _along_surface(self, second: Tensor) -> None:
        normal = _sum_of_products(second, self.across)
        for part, across in zip(second, self.across, strict=True):
            part.addcmul_(normal, across, value=-1)

    def _slope(self, values: Tensor, weight: Tensor) -> Tensor:
        """The cost's derivative by these values, over the values."""
        squares = _sum_of_products(values, values)
        size = squares.mean(0).add_((KNEE * self.error) ** 2).sqrt_()
        return weight / (len(squares) * size * (1 + size / (KNEE * self.error)))


def _sum_of_products(first: Tensor, second: Tensor | Sequence[Tensor]) -> Tensor:
    (a, b), *others = zip(first, second, strict=True)
    total = a * b
    for a, b in others:
        total.addcmul_(a, b)
    return total


def _transposed(second: Tensor) -> Tensor:
    """The adjoint of taking the second derivatives, for a field that is zero on the box's faces."""
    total, strides = second[:3].sum(0).mul_(-2), _strides(second)
    flat = total.view(-1)
    for (i, j), part in zip(PAIRS, second.flatten(1), strict=True):
        a, b = strides[i], strides[j]
        shifts = {a: 1} if i == j else {a + b: MIXED, a - b: -MIXED}
        for shift, factor in shifts.items():
            flat[shift:].add_(part[:-shift], alpha=factor)
            flat[:-shift].add_(part[shift:], alpha=factor)
    return total


def _navier(to_u: Tensor) -> Tensor:
    """From the unknowns' second derivatives to the force, scaled to be about as large as they are."""
    ratio, eye = 1 / (1 - 2 * POISSON_RATIO), torch.eye(3, device=to_u.device)
    pairs = [eye[i, :, None] * eye[j] for i, j in PAIRS]
    blocks = [eye + ratio * pair for pair in pairs[:3]]
    blocks += [ratio * (pair + pair.T) / 2**0.5 for pair in pairs[3:]]
    return torch.cat([block @ to_u for block in blocks], 1) * (3**0.5 / (1 + ratio / 2) / to_u.norm())


def _smoothed(field: Tensor, weight: Tensor | float = 1) -> Tensor:
    """Their product, by two means of three on each of the last three axes: nearly a Gaussian of 1.15 voxels.

    The product must be zero on the box's faces, so that what runs over from row to row reaches only those.
    """
    strides = _strides(field)
    rim = 2 * sum(strides)
    flat = field.new_empty(*field.shape[:-3], math.prod(field.shape[-3:]) + 2 * rim)
    flat[..., :rim] = flat[..., -rim:] = 0
    torch.mul(field, weight * 3.0**-6, out=flat[..., rim:-rim].view_as(field))
    for stride in 2 * strides:
        flat = (flat[..., : -2 * stride] + flat[..., 2 * stride :]).add_(flat[..., stride:-stride])
    return flat.view_as(field)


def _strides(field: Tensor) -> list[int]:
    """Of its last three axes, once they are flattened."""
    return [field.shape[-2] * field.shape[-1], field.shape[-1], 1]
