"""Whether some reflections see only a part of the crystal, and which see the same part.

The search lets each scan have a density of its own. Those with a solid hole are grouped by where it lies.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..body import normalised, overlap
from ..data import Fit
from ..model.terms import Domain

HOLE = 0.4  # of a map's level; no focus that the search can cope with is so dark within the crystal
SMALLEST = 0.02  # of the crystal's volume, once all that is thinner than two voxels is taken off
ALIKE = 0.4  # the holes' intersection over their union, within one group


def find_domains(fit: Fit, densities: np.ndarray) -> Fit | None:
    """`fit` with the groups and the maps that the scans' own densities show, if they show any."""
    whole = densities.max(0).clip(1e-3)
    shares, scans = densities / whole, len(densities)
    holes = _holes(whole, shares)
    if not 0 < len(holes) < scans:
        return None
    groups, terms = [-1] * scans, [dict(own) for own in fit.terms]
    for index, hole in holes.items():
        first = next(i for i, other in holes.items() if overlap(other, hole) > ALIKE)
        groups[index] = index if first == index else groups[first]
    for index in holes:
        near = ndimage.binary_dilation(holes[groups[index]], iterations=2)
        terms[index][Domain.name] = np.where(near, shares[np.equal(groups, groups[index])].mean(0), 1)
    return replace(fit, terms=terms, groups=groups)


def without_filled(fit: Fit) -> Fit:
    """`fit` without the maps whose holes a descent has filled, or thinned to a fault's dark sheet."""
    holes = _holes(normalised(fit.density), fit.shares) if fit.groups else {}
    groups = [group if index in holes else -1 for index, group in enumerate(fit.groups)]
    plain = fit.without([Domain.name]).terms
    terms = [own if index in holes else plain[index] for index, own in enumerate(fit.terms)]
    return replace(fit, terms=terms, groups=groups if holes else [])


def _holes(density: np.ndarray, shares: np.ndarray) -> dict[int, np.ndarray]:
    """By the index of each scan that has any."""
    body = density > 0.5
    holes = [ndimage.binary_opening(body & (share < HOLE), np.ones((2, 2, 2))) for share in shares]
    return {index: hole for index, hole in enumerate(holes) if hole.sum() > SMALLEST * body.sum()}
