"""The facets' indices, where one reflection leaves the crystal's turn about it open.

A crystal's facets mostly have low indices. The odds of that, against facets that point anywhere, fix the
turn. They also show up a mirrored detector, which shears the crystal and so changes the facets' angles.
Odds are kept as logarithms. Facets that point anywhere reach odds of N less than once in N times.
"""

from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.spatial.transform import Rotation

from ..data import Experiment, Scan
from ..lattice import HIGHEST_INDEX, cell_axes, plane_indices, reciprocal_axes, spanned_directions
from ..result.reconstruction import Reconstruction

# All are judgements.
LOW = 26  # the shortest directions of the reciprocal lattice: {100}, {110} and {111} of a cubic one
LOW_SHARE = 0.7  # of the facets that have such indices
SCATTER_DEG, WITHIN_DEG = 2.5, 7.5  # of a measured normal about its pole, along each axis; and at most
FIXED, MIRRORED = np.log(100), np.log(1000)  # the odds that fix the turn, and that blame the detector
TURNS_DEG = np.array(sorted(np.arange(-180, 180, 0.5), key=abs))

# What becomes of the steps of a row and of a column.
MIRRORS = {
    "reversing `rows`": [[-1, 0], [0, 1]],
    "reversing `columns`": [[1, 0], [0, -1]],
    "reversing `rows` and `columns`": [[-1, 0], [0, -1]],
    "swapping `rows` and `columns`": [[0, 1], [1, 0]],
    "swapping `rows` and `columns` and then reversing `rows`": [[0, 1], [-1, 0]],
    "swapping `rows` and `columns` and then reversing `columns`": [[0, -1], [1, 0]],
    "swapping `rows` and `columns` and reversing both": [[0, -1], [-1, 0]],
}


def turn_from_facets(result: Reconstruction, normals: ArrayLike) -> float | None:
    """The least right-handed turn of `orientation` about the reflection that indexes them, in degrees.

    None if they do not fix it. Only oblique facets can: a prism's sides would fit other indices as well.
    """
    distinct = _distinct(normals)
    odds = _odds(result, distinct)
    tilts = np.degrees(np.arccos(abs(distinct @ result.directions[0]).clip(max=1)))
    if _over_turns(odds[:, abs(tilts - 45) < 45 - WITHIN_DEG]) < FIXED:
        return None
    return float(TURNS_DEG[odds.sum(1).round(6).argmax()])


def turned_indices(result: Reconstruction, normal: np.ndarray, turn_deg: float | None) -> list[int] | None:
    """Given `turn_from_facets`. Where the turn stays open, only a facet across the reflection has any."""
    normal = Rotation.from_rotvec(-(turn_deg or 0) * result.directions[0], degrees=True).apply(normal)
    low, poles = _low_poles(result)
    hkl = plane_indices(normal, result.orientation @ cell_axes(result.lattice))
    if (poles @ normal).max() > np.cos(np.radians(WITHIN_DEG)):
        hkl = low[(poles @ normal).argmax()].tolist()
    return hkl if hkl and (turn_deg is not None or not np.cross(hkl, result.hkl[0]).any()) else None


def mirrored_detector(experiment: Experiment, result: Reconstruction, normals: ArrayLike) -> str | None:
    """A sentence that names the key, if a mirrored or turned detector would index the facets far better.

    With reflections in several directions, that is checked before the fit.
    """
    if experiment.source != "measured" or len(spanned_directions(experiment.g)) > 1:
        return None
    distinct, scan = _distinct(normals), experiment.scans[0]
    given = _over_turns(_odds(result, distinct))
    others = {name: _over_turns(_odds(result, _seen(scan, distinct, how))) for name, how in MIRRORS.items()}
    if (best := max(others.values())) < max(given, 0) + MIRRORED:
        return None
    changes = ", or ".join(name for name, odds in others.items() if odds > best - FIXED)
    detector = experiment.details.get("scans", [{}])[0].get("detector", "<name>")
    return (
        "The facets' angles do not fit the lattice, so the crystal is probably sheared by a wrong geometry. "
        f"They would fit after {changes} in `beamline.detectors.{detector}`."
    )


def _seen(scan: Scan, normals: np.ndarray, mirror: list[list[int]]) -> np.ndarray:
    """The normals, had the scan been read with this detector. They change as scattering vectors do."""
    steps, change = scan.steps.copy(), np.eye(3)
    steps[:, 0] -= scan.steps @ (scan.shear or np.zeros(3))  # what is left is the motors' own
    change[1:, 1:] = mirror
    moved = normals @ (steps @ change @ np.linalg.inv(steps)).T
    return moved / np.linalg.norm(moved, axis=1, keepdims=True)


def _distinct(given: ArrayLike) -> np.ndarray:
    """Parallel facets stay parallel whatever is wrong, so they count once, with their mean normal."""
    normals = np.reshape(given, (-1, 3))
    cosines = normals @ normals.T
    parallel = abs(cosines) > np.cos(np.radians(WITHIN_DEG))
    means = (np.sign(cosines) * parallel @ normals)[~np.tril(parallel, -1).any(1)]
    return means / np.linalg.norm(means, axis=1, keepdims=True)


def _low_poles(result: Reconstruction) -> tuple[np.ndarray, np.ndarray]:
    """Their indices, and their unit vectors in the sample frame. Equally long ones are all included."""
    hkl = np.array(list(product(range(-HIGHEST_INDEX, HIGHEST_INDEX + 1), repeat=3)))
    hkl = hkl[np.gcd.reduce(hkl, axis=1) == 1]
    g = hkl @ (result.orientation @ reciprocal_axes(result.lattice)).T
    lengths = np.linalg.norm(g, axis=1)
    low = lengths < 1.01 * np.sort(lengths)[LOW - 1]
    return hkl[low], (g / lengths[:, None])[low]


def _odds(result: Reconstruction, normals: np.ndarray) -> np.ndarray:
    """By turn and facet."""
    turns = Rotation.from_rotvec(np.outer(TURNS_DEG, result.directions[0]), degrees=True).as_matrix()
    cosines, spread = normals @ turns @ _low_poles(result)[1].T, np.radians(SCATTER_DEG) ** 2
    return np.log(1 - LOW_SHARE + LOW_SHARE * 2 / spread * np.exp((cosines - 1) / spread).mean(-1))


def _over_turns(odds: np.ndarray) -> float:
    """Of all the facets together, with every turn as likely."""
    return float(special.logsumexp(odds.sum(1), b=1 / len(odds)))
