"""From each reflection's phase, known only within a turn, to one displacement vector."""

from itertools import combinations, product

import numpy as np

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


def _base(g: np.ndarray) -> list[int]:
    """The independent reflections that leave the fewest choices, and predict the others best."""

    def badness(group: tuple[int, ...]) -> tuple[float, float]:
        rows = g[list(group)]
        if np.linalg.svd(rows / np.linalg.norm(rows, axis=1, keepdims=True), compute_uv=False)[-1] < 0.01:
            return np.inf, np.inf
        return round(np.linalg.slogdet(rows)[1], 1), float(np.linalg.norm(g @ np.linalg.inv(rows)))

    return list(min(combinations(range(len(g)), g.shape[1]), key=badness))
