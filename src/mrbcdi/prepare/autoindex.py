"""The hkl that the config leaves out, from the peaks' lengths and the angles between them."""

from collections.abc import Callable, Sequence
from itertools import combinations, product

import numpy as np

from ..errors import MrbcdiError
from ..lattice import lattice_symmetry
from .indexing import TOLERANCE, as_text, best_rotation, degrees_apart, degrees_between, misses, shell

CLEARLY = 5  # times the best choice's miss; with three peaks or more, a choice beyond that is dropped
SURE = 1e-3  # no calibration is trusted to tell smaller misses apart
MOST_PAIRS, SHOWN = 20_000, 6

Allowed = Callable[[np.ndarray], np.ndarray]
"""Which rows of hkl are not extinct."""


class AmbiguousError(MrbcdiError):
    """The peaks fit the lattice, but in more than one way."""


def complete_indices(
    names: list[str],
    given: Sequence[Sequence[int] | None],
    peaks: np.ndarray,
    axes: np.ndarray,
    guess: np.ndarray | None,
    allowed: Allowed | None = None,
) -> np.ndarray:
    """`axes` has the columns a*, b*, c*. Among equivalent choices, that nearest the `guess` is taken."""
    if all(hkl is not None for hkl in given):
        return np.array(given, float)
    options = []
    for name, own, peak in zip(names, given, peaks, strict=True):
        found = shell(axes, peak) if own is None else np.array([own], float)
        options.append(found[allowed(found)] if own is None and allowed else found)
        if not len(options[-1]):
            raise MrbcdiError(
                f"Scan {name}: the lattice has no {'allowed ' * bool(len(found))}reflection with the peak's "
                f"spacing of {10 / np.linalg.norm(peak):.4f} angstrom. Check material, lattice and energy."
            )
    symmetry, families = lattice_symmetry(axes), dict[tuple, list[tuple[float, np.ndarray]]]()
    for miss, hkl in _solutions(options, peaks, axes):
        families.setdefault(max(map(tuple, (hkl @ symmetry).reshape(len(symmetry), -1))), []).append(
            (miss, hkl)
        )
    if not families:
        raise MrbcdiError(
            "No hkl fit all the peaks at one orientation. Check that the scans are of one crystal, and "
            "check lattice, energy, distance_mm, direct_beam and the motors."
        )

    def preferred(solution: tuple[float, np.ndarray]) -> tuple:
        if guess is None:
            return tuple(-solution[1].ravel())
        return (degrees_apart(guess, best_rotation(solution[1] @ axes.T, peaks, guess)),)

    choices = sorted((min(family, key=preferred) for family in families.values()), key=lambda pair: pair[0])
    if len(peaks) > 2:
        choices = [choice for choice in choices if choice[0] < CLEARLY * max(choices[0][0], SURE)]
    if len(choices) > 1:
        lines = [f"{', '.join(map(as_text, hkl))} (off by {miss:.1%})" for miss, hkl in choices[:SHOWN]]
        lines += [f"and {len(choices) - SHOWN} more"] * (len(choices) > SHOWN)
        start = f"The peaks leave hkl open beyond symmetry. For scan {', '.join(names)}, give one of:"
        raise AmbiguousError("\n  ".join([start, *lines]))
    return choices[0][1]


def _solutions(
    options: list[np.ndarray], peaks: np.ndarray, axes: np.ndarray
) -> list[tuple[float, np.ndarray]]:
    """All sets that fit, with their rms miss. Two peaks far from parallel give the orientations to try."""
    pairs = list(combinations(range(len(peaks)), 2)) or [(0, 0)]
    sines = [np.sin(np.radians(degrees_between(peaks[i], peaks[j]))) for i, j in pairs]
    wide = [pair for pair, sine in zip(pairs, sines, strict=True) if sine >= max(sines) / 2]
    i, j = min(wide, key=lambda pair: len(options[pair[0]]) * len(options[pair[1]]))
    vectors, found = [hkl @ axes.T for hkl in options], {}
    off = degrees_between(vectors[i][:, None], vectors[j]) - degrees_between(peaks[i], peaks[j])
    seeds = np.argwhere(abs(off) < np.degrees(2 * TOLERANCE))
    if len(seeds) > MOST_PAIRS:
        raise MrbcdiError("The lattice has too many reflections of these spacings to search. Give some hkl.")
    for a, b in seeds:
        turn = best_rotation(np.array([vectors[i][a], vectors[j][b]]), peaks[[i, j]], np.eye(3))
        apart = [misses(turn, each, peak[None]) for each, peak in zip(vectors, peaks, strict=True)]
        near = [np.argsort(each)[:2][np.sort(each)[:2] < 3 * TOLERANCE] for each in apart]
        for picks in (
            product(*near) if np.prod([*map(len, near)], dtype=float) <= 64 else [[n[0] for n in near]]
        ):
            hkl = np.array([each[pick] for each, pick in zip(options, picks, strict=True)])
            left = misses(best_rotation(hkl @ axes.T, peaks, turn), hkl @ axes.T, peaks)
            if left.max() < TOLERANCE:
                found[hkl.tobytes()] = float(np.sqrt(np.mean(left**2))), hkl
    return list(found.values())
