"""Numbers, facets and dislocations, followed through the states of a series."""

from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from ..result.dislocations import Dislocation, find_dislocations
from ..result.fields import plain
from .changes import SIGNIFICANT, mean_change_sd, mean_sd
from .states import Seen
from .surface import Facet, volume_sd

SIZE = 0.002  # of a length, in measured scans, where the detector's distance and the steps are fitted
UNSHARED = 0.25  # tuned; of the error of the surface's place, in a pair
SAME_FACET_DEG = 8
STILL_VOXELS = 1.5  # a line is traced no better than this
SAME_BURGERS = 0.15  # of the cell's axes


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
    """Whether it differs from its first value by more than the series' `threshold`."""
    change_sds: list[float | None] = field(default_factory=list)
    """The standard errors of those differences."""


@dataclass(frozen=True)
class Line:
    """A dislocation in one state, against the last state before it that has converged."""

    state: int
    burgers: list[float] | None
    length_nm: float
    fate: str
    """`first`, `new`, `still`, `moved` or `gone`."""
    moved_nm: float | None


class _Value(NamedTuple):
    value: float | None = None
    sd: float | None = None
    change_sd: float | None = None  # left out, that of two independent values


@dataclass
class _Face:
    normal: np.ndarray
    centre: np.ndarray
    hkl: list[int] | None
    areas: dict[int, _Value] = field(default_factory=dict)  # by state
    strains: dict[int, _Value] = field(default_factory=dict)


def threshold(states: int) -> float:
    """The standard errors that chance exceeds in any of so many states as rarely as it exceeds 3 in one."""
    return float(-special.ndtri(special.ndtr(-SIGNIFICANT) / max(states - 1, 1)))


class Tracker:
    """Takes the states in order, from the `first`, and keeps none of their fields.

    `names` are those of the `directions`, and `zero` is the strain that counts as none.
    """

    def __init__(
        self, first: Seen, directions: np.ndarray, names: list[str], zero: np.ndarray | float
    ) -> None:
        self.first, self.directions, self.names, self.zero, self.count = first, directions, names, zero, 0
        unit = np.eye(len(names))
        self.weights = {"mean strain, isotropic": unit / 3} if len(names) == 3 else {}
        for i, j in combinations_with_replacement(range(len(names)), 2):
            self.weights[f"mean strain {component(names, i, j)}"] = np.outer(unit[i], unit[j])
        self.numbers: dict[str, dict[int, _Value]] = {name: {} for name in ("volume (nm³)", *self.weights)}
        self.faces: list[_Face] = []
        self.lines: list[Line] = []
        self._before: list[tuple[Dislocation, np.ndarray]] = []

    def add(self, seen: Seen) -> None:
        self.numbers["volume (nm³)"][self.count] = self._volume(seen)
        for name, weight in self.weights.items():
            change_sd = mean_change_sd(self.first, seen, weight) if self.count else 0
            sd = change_sd if seen.state.result.mean_removed else mean_sd(seen, weight)
            value = np.sum(weight * (seen.mean_strain - self.zero))
            self.numbers[name][self.count] = _Value(value, sd, change_sd)
        for facet in seen.state.surface.facets:
            face = self._face(seen, facet)
            face.areas[self.count] = _Value(facet.area_nm2, facet.area_sd_nm2)
            face.strains[self.count] = _facet_strain(seen, facet, self.directions @ face.normal)
        self._follow_dislocations(seen)
        self.count += 1

    def tracks(self) -> list[Track]:
        strain = "normal strain" if len(self.names) == 3 else f"strain {component(self.names, 0, 0)}"
        found = [self._track(name, values) for name, values in self.numbers.items()]
        for number, face in enumerate(self.faces, 1):
            found.append(self._track("area (nm²)", face.areas, number, face.hkl))
            found.append(self._track(strain, face.strains, number, face.hkl))
        return found

    def _track(
        self, quantity: str, known: dict[int, _Value], facet: int | None = None, hkl: list[int] | None = None
    ) -> Track:
        values, sds, change_sds = np.array([known.get(n, _Value()) for n in range(self.count)], float).T
        first = np.isfinite(values).argmax()
        change_sds = np.where(np.isnan(change_sds), np.hypot(sds, sds[first]), change_sds)
        change_sds[first] = 0
        sigmas = abs(values - values[first]) / change_sds.clip(1e-30)
        significant = [None if np.isnan(each) else bool(each > threshold(self.count)) for each in sigmas]
        return Track(quantity, facet, hkl, plain(values), plain(sds), significant, plain(change_sds))

    def _volume(self, seen: Seen) -> _Value:
        result, surface = seen.state.result, seen.state.surface
        size = SIZE * result.mean_removed
        unshared = np.sqrt(2) * volume_sd(surface, UNSHARED * result.voxel_nm, size)
        own = volume_sd(surface, result.voxel_nm, size)
        return _Value(surface.volume_nm3, own, unshared if seen.is_pair_of(self.first) else None)

    def _face(self, seen: Seen, facet: Facet) -> _Face:
        """The nearest that points its way, or a new one."""
        normal, centre = seen.placed.matrix @ facet.normal, seen.placed.points(np.array(facet.centre_nm))
        least = np.cos(np.radians(SAME_FACET_DEG))
        alike = [face for face in self.faces if self.count not in face.areas and face.normal @ normal > least]
        if not alike:
            self.faces.append(_Face(normal, centre, facet.hkl))
        return min(alike or self.faces[-1:], key=lambda face: float(np.linalg.norm(face.centre - centre)))

    def _follow_dislocations(self, seen: Seen) -> None:
        """Each line goes on as the nearest one with its Burgers vector, up to the sign."""
        lines = [(line, seen.placed.points(line.points_nm)) for line in find_dislocations(seen.state.result)]
        pairs = sorted(
            (float(np.median(KDTree(there).query(here)[0])), i, j)
            for i, (line, here) in enumerate(lines)
            for j, (old, there) in enumerate(self._before)
            if _same_vector(line, old)
        )
        moved: dict[int, float] = {}
        left = set(range(len(self._before)))
        for distance, i, j in pairs:
            if i not in moved and j in left:
                moved[i] = distance
                left.remove(j)
        for i, (line, _) in enumerate(lines):
            still = moved.get(i, 0) < STILL_VOXELS * seen.placed.onto.voxel_nm
            fate = ("still" if still else "moved") if i in moved else "new" if self.count else "first"
            self.lines.append(_line(self.count, line, fate, moved.get(i)))
        self.lines += [_line(self.count, self._before[j][0], "gone", None) for j in sorted(left)]
        if seen.state.result.converged or not self.first.state.result.converged:
            self._before = lines


def component(names: list[str], i: int, j: int) -> str:
    """Of a strain: `xy`, or such as `along [111]`."""
    if len(names) == 3:
        return names[i] + names[j]
    return f"along {names[i]}" if i == j else f"between {names[i]} and {names[j]}"


def _facet_strain(seen: Seen, facet: Facet, normal: np.ndarray) -> _Value:
    """Less the crystal's mean, which has its own track and its own error."""
    if len(normal) == 3:
        value, sd, mean = facet.normal_strain, facet.normal_strain_sd, normal @ seen.mean_in_fields @ normal
    elif abs(seen.cosines[0, 0]) > 0.99:
        value, sd, mean = facet.strain_along[0], facet.strain_along_sd[0], seen.mean_in_fields[0, 0]
    else:
        return _Value()
    return _Value() if value is None else _Value(value - mean, sd)


def _same_vector(first: Dislocation, second: Dislocation) -> bool:
    if first.burgers is None or second.burgers is None:
        return True
    return min(abs(first.burgers - sign * second.burgers).max() for sign in (1, -1)) < SAME_BURGERS


def _line(state: int, line: Dislocation, fate: str, moved_nm: float | None) -> Line:
    return Line(
        state, None if line.burgers is None else line.burgers.tolist(), line.length_nm, fate, moved_nm
    )
