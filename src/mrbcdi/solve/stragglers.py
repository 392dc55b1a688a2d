"""New starts for the reflections that the projections have not phased, once they have phased others.

The phased ones give the shape. Within it a fresh start succeeds where the old one stays caught in the other
twin. A peak too broad even for that is phased by the rest, since the phases add as the reflections do.
"""

from itertools import combinations, product

import numpy as np
import torch
from torch import Tensor

PHASED, BEHIND = 0.045, 8  # tuned; the misfit of a phased reflection, and how many times the best it may have


def are_phased(misfits: np.ndarray, behind: float = BEHIND) -> np.ndarray:
    return misfits < min(PHASED, behind * misfits.min())


def restarted(phases: Tensor, fresh: Tensor, g: np.ndarray, phased: np.ndarray) -> tuple[Tensor, bool]:
    """Each reflection's next phase, and whether all of them now follow from the `phased` ones."""
    sums = [_sum_for(vector, g, phased) for vector in g]
    chosen = [
        own if weights is None else torch.tensordot(phases.new_tensor(weights), phases, 1)
        for own, weights in zip(fresh, sums, strict=True)
    ]
    return torch.stack(chosen), all(weights is not None for weights in sums)


def _sum_for(vector: np.ndarray, g: np.ndarray, phased: np.ndarray) -> np.ndarray | None:
    """The whole weights with which the fewest phased reflections add up to this vector, if any do."""
    for count in (1, 2, 3):
        for members in map(list, combinations(np.flatnonzero(phased), count)):
            for factors in product((1, -1, 2, -2), repeat=count):
                if np.linalg.norm(factors @ g[members] - vector) < 0.01 * np.linalg.norm(vector):
                    return np.bincount(members, factors, len(g))
    return None
