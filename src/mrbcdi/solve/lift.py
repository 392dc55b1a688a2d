"""From each reflection's phase, known only within a turn, to one displacement vector."""

from itertools import combinations, product

import numpy as np
from scipy import ndimage

from ..body import kinks
from ..lattice import spanned_directions


def displacement_for(g: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """The u, shape (3, points), for which g.u is nearest to `turns` (reflections, points) up to whole turns.

    Three reflections fix u up to their dual lattice. The others choose among its points, voxel by voxel,
    so no error can spread.
    """
    directions = spanned_directions(g)
    g = g @ directions.T
    base = _base(g)
    to_all, solve = g @ np.linalg.inv(g[base]), np.linalg.pinv(g)
    shifts = np.array(sorted(product(range(-3, 4), repeat=len(base)), key=np.linalg.norm)) @ to_all.T
    distinct = np.sort(np.unique(np.round(shifts * 120).astype(int) % 120, axis=0, return_index=True)[1])

    best, least = np.zeros((len(base), turns.shape[1])), np.full(turns.shape[1], np.inf)
    for shift in shifts[distinct]:
        unwrapped = turns + np.round(to_all @ turns[base] + shift[:, None] - turns)
        u = solve @ unwrapped
        error = np.square(g @ u - unwrapped).sum(0)
        better = error < least - 1e-9
        best[:, better], least[better] = u[:, better], error[better]
    return directions.T @ best


def through_domains(
    u: np.ndarray, g: np.ndarray, turns: np.ndarray, sees: np.ndarray, solid: np.ndarray, envelope: np.ndarray
) -> np.ndarray:
    """`u` on a box, with what the reflections that see a domain leave open carried on from its rim.

    That begins at the largest part which all see, so the step that a domain may add lies at its far wall.
    Cores and surfaces come last, since a slip in them would spread unseen.
    """
    cores = np.any([kinks(own, solid & seen) for own, seen in zip(turns, sees, strict=True)], axis=0)
    u, clear = u.copy(), solid & ~ndimage.binary_dilation(cores)
    pieces = ndimage.label(sees.all(0) & solid & ~cores)[0]
    known = pieces == np.bincount(pieces.ravel(), pieces.ravel() > 0).argmax()
    while (rim := ndimage.binary_dilation(known) & ~known & envelope).any():
        layer = next(part for part in (rim & clear, rim & solid & ~cores, rim) if part.any())
        nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
        before, lit = u[:, *nearest[:, layer]], sees[:, layer]
        left = turns[:, layer] - g @ before
        change = np.linalg.pinv(lit.T[..., None] * g, 0.05) @ (left - left.round()).T[..., None]
        u[:, layer] = np.where(lit.all(0), u[:, layer], before + change[..., 0].T)
        known |= layer
    return u


def _base(g: np.ndarray) -> list[int]:
    """The independent reflections that leave the fewest choices, and predict the others best."""

    def badness(group: tuple[int, ...]) -> tuple[float, float]:
        rows = g[list(group)]
        if np.linalg.svd(rows / np.linalg.norm(rows, axis=1, keepdims=True), compute_uv=False)[-1] < 0.01:
            return np.inf, np.inf
        return round(np.linalg.slogdet(rows)[1], 1), float(np.linalg.norm(g @ np.linalg.inv(rows)))

    return list(min(combinations(range(len(g)), g.shape[1]), key=badness))
