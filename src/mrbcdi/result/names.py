"""What the directions along which u is determined are called, in every label and table."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ..lattice import cell_axes, reciprocal_axes
from .reconstruction import Reconstruction

HIGHEST_INDEX = 5
PARALLEL = np.cos(np.radians(0.1))


def direction_names(result: Reconstruction, directions: np.ndarray | None = None) -> list[str]:
    """Of the result's `directions`, or of others in its sample frame: x, y and z, or such as `[111]`.

    Where no row of the lattice runs along a direction, it is `[101]*`, the normal of those planes.
    """
    directions = result.directions if directions is None else directions
    if len(directions) == 3:
        return list("xyz")
    low = np.array(list(product(range(-HIGHEST_INDEX, HIGHEST_INDEX + 1), repeat=3)))
    indices = np.vstack([low[low.any(1)], np.rint(result.hkl).astype(int)])
    indices = indices[np.gcd.reduce(indices, axis=1).argsort(kind="stable")]
    names: list[str] = []
    for direction in directions:
        found = []
        for axes, star in ((cell_axes(result.lattice), ""), (reciprocal_axes(result.lattice), "*")):
            vectors = indices @ (result.orientation @ axes).T
            along = vectors @ direction > PARALLEL * np.linalg.norm(vectors, axis=1)
            found += [f"[{index_text(each)}]{star}" for each in indices[along].tolist()]
        names.append(found[0] if found else f"({', '.join(f'{x:.2f}' for x in direction.round(2) + 0)})")
    return [name.replace("-", "\N{MINUS SIGN}") for name in names]


def index_text(indices: Sequence[int]) -> str:
    """`111`, or with spaces where that would be unclear."""
    gap = "" if all(0 <= index < 10 for index in indices) else " "
    return gap.join(map(str, indices)).replace("-", "\N{MINUS SIGN}")
