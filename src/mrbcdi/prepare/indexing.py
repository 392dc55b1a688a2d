"""Whether the scans' hkl fit their peaks, and which would if they do not.

`peaks` has a row for each measured scattering vector, and `vectors` one for each hkl in the crystal frame.
"""

from itertools import combinations

import numpy as np

from ..errors import MrbcdiError
from ..lattice import spanned_directions
from .diffractometer import rotation

TOLERANCE = 0.03  # of a vector's length: 3% or 1.7 degrees. Real calibrations are off by up to 2.5%.
GUESS_DEGREES = 10  # how far off a first guess may be
MAX_INDEX = 20  # keeps the list of candidates below 70,000


def best_rotation(vectors: np.ndarray, peaks: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """The rotation R with the least sum |R vector - peak|^2 (Kabsch). It is never a mirror.

    Parallel reflections leave the turn about them open. Then it is the one nearest `guess`.
    """
    left, _, right = np.linalg.svd(peaks.T @ vectors)
    if len(spanned_directions(vectors)) > 1:
        return left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
    start, end = guess @ right[0], left[:, 0]
    axis = np.cross(start, end)
    if np.linalg.norm(axis) < 1e-9:
        axis = left[:, 1]
    return rotation(axis / np.linalg.norm(axis) * degrees_between(start, end)) @ guess


def degrees_between(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), (a * b).sum(-1)))


def degrees_apart(a: np.ndarray, b: np.ndarray) -> float:
    """The angle of the rotation between two orientations."""
    return float(np.degrees(np.arccos(np.clip((np.trace(a.T @ b) - 1) / 2, -1, 1))))


def check_indices(
    names: list[str], hkl: np.ndarray, peaks: np.ndarray, axes: np.ndarray, guess: np.ndarray | None
) -> None:
    """Raise unless one orientation fits all scans. `axes` has the columns a*, b*, c*."""
    vectors, start = hkl @ axes.T, np.eye(3) if guess is None else guess

    def fit(trial: np.ndarray) -> bool:
        return bool((misses(best_rotation(trial, peaks, start), trial, peaks) < TOLERANCE).all())

    if fit(vectors):
        return
    scale = np.median(np.linalg.norm(vectors, axis=1) / np.linalg.norm(peaks, axis=1))
    if len(names) > 1 and fit(vectors / scale):
        raise MrbcdiError(
            f"All scans have spacings {scale:.3f} times those of their hkl. "
            "Check lattice (in angstrom) and energy."
        )
    orientation, trusted = _consensus(vectors, peaks, guess)
    anchors = list(np.flatnonzero(trusted))
    lines = []
    for i in np.flatnonzero(~trusted):
        line = (
            f"Scan {names[i]}: hkl {as_text(hkl[i])} does not fit. "
            f"Its spacing is {10 / np.linalg.norm(vectors[i]):.4f} angstrom, "
            f"and the peak's is {10 / np.linalg.norm(peaks[i]):.4f}"
        )
        if anchors:
            expected, found = (degrees_between(v[i], v[anchors[0]]) for v in (vectors, peaks))
            line += (
                f"; it lies {expected:.1f} degrees from scan {names[anchors[0]]}, and the peak {found:.1f}"
            )
        fits = _candidates(axes, peaks[i], vectors[anchors], peaks[anchors], orientation, hkl[i])
        advice = f"{' or '.join(map(as_text, fits))} would fit" if len(fits) else "No indices would fit"
        lines.append(f"{line}. {advice}.")
    if fit(-vectors):
        lines.append("The indices are a left-handed set: they would also fit with all their signs reversed.")
    lines.append("If the indices are right, check lattice, energy, distance_mm, direct_beam and the motors.")
    raise MrbcdiError("\n".join(lines))


def misses(orientation: np.ndarray, vectors: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    return np.linalg.norm(vectors @ orientation.T - peaks, axis=1) / np.linalg.norm(peaks, axis=1)


def shell(axes: np.ndarray, peak: np.ndarray) -> np.ndarray:
    """All hkl with the peak's spacing."""
    length = np.linalg.norm(peak)
    reach = np.minimum(np.ceil(1.1 * length * np.linalg.norm(np.linalg.inv(axes), axis=1)), MAX_INDEX)
    hkl = reach - np.indices(2 * reach.astype(int) + 1).reshape(3, -1).T
    return hkl[abs(np.linalg.norm(hkl @ axes.T, axis=1) / length - 1) < TOLERANCE]


def _consensus(
    vectors: np.ndarray, peaks: np.ndarray, guess: np.ndarray | None
) -> tuple[np.ndarray | None, np.ndarray]:
    """Of the orientations that one or two scans give, that which most agree with; and which those are."""
    options = []
    for group in (*combinations(range(len(peaks)), 1), *combinations(range(len(peaks)), 2)):
        orientation = best_rotation(vectors[[*group]], peaks[[*group]], np.eye(3) if guess is None else guess)
        off = misses(orientation, vectors, peaks)
        agree = off < TOLERANCE
        if agree.all():  # only just, or the fit to all of them would have passed
            agree[off.argmax()] = False
        distance = 0 if guess is None else degrees_apart(orientation, guess)
        rank = (-agree.sum(), distance > GUESS_DEGREES, round(float(off[agree].sum()), 3), distance)
        options.append((rank, orientation, agree))
    _, orientation, agree = min(options, key=lambda option: option[0])
    known = agree.any() and (guess is not None or len(spanned_directions(vectors[agree])) > 1)
    return orientation if known else guess, agree


def _candidates(
    axes: np.ndarray,
    peak: np.ndarray,
    anchor_vectors: np.ndarray,
    anchor_peaks: np.ndarray,
    orientation: np.ndarray | None,
    given: np.ndarray,
) -> np.ndarray:
    """Up to three hkl with the peak's spacing and its angles to the trusted scans, the likeliest first."""
    hkl = shell(axes, peak)
    for vector, anchor in zip(anchor_vectors, anchor_peaks, strict=True):
        off = degrees_between(hkl @ axes.T, vector) - degrees_between(peak, anchor)
        hkl = hkl[abs(off) < np.degrees(2 * TOLERANCE)]
    hkl = hkl[(hkl != given).any(1)]
    if orientation is None:
        return hkl[np.argsort(abs(hkl - given).sum(1), kind="stable")][:3]
    off = misses(orientation, hkl @ axes.T, peak[None])
    order = np.argsort(off)
    if len(anchor_vectors) and len(spanned_directions(anchor_vectors)) > 1:
        return hkl[order][off[order] < 2 * TOLERANCE][:1]
    return hkl[order][:3]


def as_text(hkl: np.ndarray) -> str:
    return str([int(index) for index in hkl])
