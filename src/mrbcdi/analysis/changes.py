"""Numbers, facets and dislocations, followed through the states of a series."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..result.dislocations import Dislocation, find_dislocations
from ..result.fields import plain
from ..uncertainty.error_bars import ErrorBars, error_of_mean
from .placement import Placement
from .surface import Facet, Surface, volume_sd

SIGNIFICANT = 3  # standard errors; the error bars themselves are good to a factor of 2
SIZE = 0.002  # of a length, in measured scans, where the detector's distance and the steps are fitted
SAME_FACET_DEG = 8
STILL_VOXELS = 1.5  # a line is traced no better than this
SAME_BURGERS = 0.15  # of the cell's axes


@dataclass(frozen=True)
class Seen:
    """One state on the common grid, with its components along the common directions."""

    placed: Placement
    surface: Surface
    errors: ErrorBars
    cosines: np.ndarray  # from its own directions to those
    support: np.ndarray
    interior: np.ndarray
    displacement: np.ndarray
    strain: np.ndarray
    variance: np.ndarray
    mean_strain: np.ndarray  # against the first state's reference lattice
    mean_in_fields: np.ndarray  # the part of that which `strain` has


@dataclass(frozen=True)
class Track:
    """One quantity in each state. None stands for what is absent or unknown."""

    quantity: str
    facet: int | None
    """Its number, from 1: as in the first state's report, and then in the order of appearance."""
    hkl: list[int] | None
    values: list[float | None]
    sds: list[float | None]
    significant: list[bool | None]
    """Whether it differs from its first value by over three standard errors."""


@dataclass(frozen=True)
class Line:
    """A dislocation in one state, against the state before."""

    state: int
    burgers: list[float] | None
    length_nm: float
    fate: str
    """`first`, `new`, `still`, `moved` or `gone`."""
    moved_nm: float | None


def tracks(seen: list[Seen], directions: np.ndarray, zero: np.ndarray | float) -> list[Track]:
    """`zero` is the strain that counts as none."""
    count, names = len(directions), "xyz" if len(directions) == 3 else "12"
    found = [_track("volume (nm³)", [_volume(each) for each in seen])]
    weights = {"mean strain, isotropic": np.eye(3) / 3} if count == 3 else {}
    for i, j in zip(*np.triu_indices(count), strict=True):
        weights[f"mean strain {names[i]}{names[j]}"] = np.outer(np.eye(count)[i], np.eye(count)[j])
    for name, weight in weights.items():
        pairs = [(np.sum(weight * (each.mean_strain - zero)), _mean_sd(each, weight)) for each in seen]
        found.append(_track(name, pairs))
    for number, (normal, facets) in enumerate(_matched(seen), 1):
        hkl = next(facet.hkl for facet in facets if facet)
        areas = [(f.area_nm2, f.area_sd_nm2) if f else None for f in facets]
        strains = [_facet_strain(*pair, directions @ normal) for pair in zip(seen, facets, strict=True)]
        found.append(_track("area (nm²)", areas, number, hkl))
        found.append(_track("normal strain" if count == 3 else "strain 11", strains, number, hkl))
    return found


def follow_dislocations(placed: list[Placement]) -> list[Line]:
    """Each line goes on as the nearest one with its Burgers vector, up to the sign."""
    found: list[Line] = []
    before: list[tuple[Dislocation, np.ndarray]] = []
    for state, each in enumerate(placed):
        lines = [(line, each.points(line.points_nm)) for line in find_dislocations(each.state)]
        pairs = sorted(
            (float(np.median(KDTree(there).query(here)[0])), i, j)
            for i, (line, here) in enumerate(lines)
            for j, (old, there) in enumerate(before)
            if _same_vector(line, old)
        )
        moved: dict[int, float] = {}
        left = set(range(len(before)))
        for distance, i, j in pairs:
            if i not in moved and j in left:
                moved[i] = distance
                left.remove(j)
        for i, (line, _) in enumerate(lines):
            still = moved.get(i, 0) < STILL_VOXELS * each.onto.voxel_nm
            fate = ("still" if still else "moved") if i in moved else "new" if state else "first"
            found.append(_line(state, line, fate, moved.get(i)))
        found += [_line(state, before[j][0], "gone", None) for j in sorted(left)]
        before = lines
    return found


def _track(quantity: str, pairs: list, facet: int | None = None, hkl: list[int] | None = None) -> Track:
    values, sds = np.array([pair or (None, None) for pair in pairs], float).T
    first = np.isfinite(values).argmax()
    sigmas = abs(values - values[first]) / np.hypot(sds, sds[first]).clip(1e-30)
    significant = [None if np.isnan(sigma) else bool(sigma > SIGNIFICANT) for sigma in sigmas]
    return Track(quantity, facet, hkl, plain(values), plain(sds), significant)


def _volume(seen: Seen) -> tuple[float, float]:
    result, surface = seen.placed.state, seen.surface
    return surface.volume_nm3, volume_sd(surface, result.voxel_nm, SIZE * result.mean_removed)


def _mean_sd(seen: Seen, weight: np.ndarray) -> float | None:
    result = seen.placed.state
    if result.mean_removed:
        return seen.errors.mean_strain_sd
    voxels = np.argwhere(result.sound)
    return error_of_mean(seen.errors, voxels, (seen.cosines.T @ weight @ seen.cosines)[..., None])


def _matched(seen: list[Seen]) -> list[tuple[np.ndarray, list[Facet | None]]]:
    """For each facet, its normal and what it is in each state."""
    rows: list[tuple[np.ndarray, np.ndarray, list[Facet | None]]] = []
    for state, each in enumerate(seen):
        for facet in each.surface.facets:
            normal, centre = each.placed.matrix @ facet.normal, each.placed.points(np.array(facet.centre_nm))
            alike = [
                r for r in rows if not r[2][state] and r[0] @ normal > np.cos(np.radians(SAME_FACET_DEG))
            ]
            if not alike:
                rows.append((normal, centre, [None] * len(seen)))
            min(alike or rows[-1:], key=lambda row: float(np.linalg.norm(row[1] - centre)))[2][state] = facet
    return [(normal, facets) for normal, _, facets in rows]


def _facet_strain(seen: Seen, facet: Facet | None, normal: np.ndarray) -> tuple | None:
    """Less the crystal's mean, which has its own track and its own error."""
    if facet is None:
        return None
    if len(normal) == 3:
        value, sd, mean = facet.normal_strain, facet.normal_strain_sd, normal @ seen.mean_in_fields @ normal
    elif abs(seen.cosines[0, 0]) > 0.99:
        value, sd, mean = facet.strain_along[0], facet.strain_along_sd[0], seen.mean_in_fields[0, 0]
    else:
        return None
    return None if value is None else (value - mean, sd)


def _same_vector(first: Dislocation, second: Dislocation) -> bool:
    if first.burgers is None or second.burgers is None:
        return True
    return min(abs(first.burgers - sign * second.burgers).max() for sign in (1, -1)) < SAME_BURGERS


def _line(state: int, line: Dislocation, fate: str, moved_nm: float | None) -> Line:
    return Line(
        state, None if line.burgers is None else line.burgers.tolist(), line.length_nm, fate, moved_nm
    )
