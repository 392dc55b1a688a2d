"""The displacements that no measured reflection can see: vectors v with every g.v an integer."""

from itertools import permutations, product

import numpy as np


def invisible_shifts(hkl: np.ndarray, g: np.ndarray) -> np.ndarray:
    """Short rows in nm whose integer combinations are those vectors, within the span of `g`."""
    reciprocal_axes = np.linalg.lstsq(hkl.astype(float), g, rcond=None)[0]
    return _shortened(np.linalg.pinv(_integer_basis(hkl) @ reciprocal_axes).T)


def nearest_shift(vectors: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """For each row of `vectors`, the integers that combine `shifts` into the closest invisible vector."""
    integers = np.rint(vectors @ np.linalg.pinv(shifts)).astype(int)
    rest = vectors - integers @ shifts
    # In an oblique lattice, rounding is sure to be right only within half the shortest vector.
    unsure = np.linalg.norm(rest, axis=1) > np.linalg.norm(shifts, axis=1).min() / 2
    neighbours = np.array(list(product((-1, 0, 1), repeat=len(shifts))))
    moves = neighbours @ shifts
    integers[unsure] += neighbours[np.argmin((moves**2).sum(1) - 2 * rest[unsure] @ moves.T, axis=1)]
    return integers


def wrapped(vectors: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """The shortest vectors that give the same phases as the rows of `vectors`."""
    return vectors - nearest_shift(vectors, shifts) @ shifts


def _integer_basis(hkl: np.ndarray) -> np.ndarray:
    """Independent rows with the same integer combinations as those of `hkl`, by Euclid's algorithm."""
    rows, basis = list(np.rint(hkl).astype(int)), []
    for column in range(3):
        while len(live := [row for row in rows if row[column]]) > 1:
            pivot = live[int(np.argmin([abs(row[column]) for row in live]))]
            rows = [row if row is pivot else row - row[column] // pivot[column] * pivot for row in rows]
        basis += live
        rows = [row for row in rows if not row[column]]
    return np.array(basis)


def _shortened(basis: np.ndarray) -> np.ndarray:
    """The same lattice, once no row can be shortened by adding or subtracting the others."""
    basis = basis.copy()
    shortened = True
    while shortened:
        shortened = False
        for first, *others in permutations(range(len(basis))):
            for signs in product((-1, 0, 1), repeat=len(others)):
                candidate = basis[first] + np.array(signs) @ basis[others]
                if np.linalg.norm(candidate) < np.linalg.norm(basis[first]) * (1 - 1e-9):
                    basis[first], shortened = candidate, True
    return basis
