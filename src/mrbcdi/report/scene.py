"""A crystal as its pictures see it: its fields, the planes of its slices, and its colour scales."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, Normalize
from scipy.spatial.transform import Rotation

from ..analysis.maps import STRAIN_LABEL, STRAIN_UNIT, Map, Maps
from ..analysis.skin import Skin
from ..analysis.stress import Stress
from ..analysis.surface import Facet, Surface, is_oriented, measure_surface
from ..config.analysis import Direction, Report
from ..errors import MrbcdiError
from ..lattice import g_sample
from ..result.names import direction_names, index_text
from ..result.reconstruction import Reconstruction
from ..uncertainty.error_bars import ErrorBars
from .style import OUTSIDE, POSITIVE, SIGNED, colour_limit, numbered

AXES = dict(zip("xyz", np.eye(3), strict=True))
ALONG_AXES = {"z": "xy", "y": "xz", "x": "yz"}  # by the axis across a slice: those to the right and upward


class Plane(NamedTuple):
    view: np.ndarray  # rows: to the right, upward, and toward the viewer
    through_nm: np.ndarray
    title: str


@dataclass(frozen=True)
class Scene:
    result: Reconstruction
    settings: Report = field(default_factory=Report)
    errors: ErrorBars | None = None
    stress: Stress | None = None
    surface: Surface | None = None  # left out, it is measured when a facet is needed
    colours: str | Colormap | None = None
    limits: tuple[float, float] | None = None

    @cached_property
    def maps(self) -> Maps:
        return Maps(self.result, self.errors, self.stress, self.settings.frame == "crystal")

    @cached_property
    def _surface(self) -> Surface:
        return self.surface or measure_surface(self.result)

    @property
    def facets(self) -> list[Facet]:
        return self._surface.facets

    @cached_property
    def skin(self) -> Skin:
        return Skin(self.result)

    @cached_property
    def points_nm(self) -> np.ndarray:
        """The centres of the crystal's voxels."""
        return np.argwhere(self.result.support) * self.result.voxel_nm + [a[0] for a in self.result.axes_nm]

    def direction(self, given: Direction) -> tuple[np.ndarray, str]:
        """A unit vector in the sample frame, and its name."""
        result = self.result
        if given in AXES:
            return AXES[str(given)], str(given)
        if isinstance(given, str) and given != "g":
            return np.array(self._facet(given).normal), given
        hkl = result.hkl[0] if given == "g" else np.array(given)
        if np.cross(hkl, result.hkl[0]).any() and not is_oriented(result):
            if (turn_deg := self._surface.turn_deg) is None:
                raise MrbcdiError(
                    f"({index_text(hkl.tolist())}) cannot be placed: one reflection leaves the crystal's "
                    "turn about it open, and the facets do not fix it. Give g, a facet or an axis."
                )
            turn = Rotation.from_rotvec(turn_deg * result.directions[0], degrees=True).as_matrix()
            result = replace(result, orientation=turn @ result.orientation)
        vector = g_sample(result.lattice, result.orientation, hkl)
        vector /= np.linalg.norm(vector)
        return vector, direction_names(result, vector[None])[0]

    @property
    def marked_g(self) -> np.ndarray | None:
        """The pictures show the reflection's direction if they are turned by it."""
        return self.direction("g")[0] if self.settings.up == "g" else None

    def upright(self) -> np.ndarray:
        """The view with `up` upward, and with x as far to the right as that allows."""
        up = self.direction(self.settings.up or "y")[0]
        return _view(np.cross(AXES["x" if abs(up[0]) < 0.9 else "z"], up), up)

    @cached_property
    def planes(self) -> list[Plane]:
        settings = self.settings
        if settings.plane or not settings.up:
            return [self._plane(across) for across in settings.plane or ALONG_AXES]
        (right, up, front), name = self.upright(), self.direction(settings.up)[1]
        views = {"": (front, up), ", from the side": (right, up)}
        planes = [Plane(_view(*view), self._through, f"{name} up{side}") for side, view in views.items()]
        return [*planes, Plane(_view(up, -front), self._through, f"across {name}")]

    def scale(self, first: Map, values: np.ndarray) -> ScalarMappable:
        """For these values of a quantity. A few extreme voxels do not stretch it."""
        finite = np.append(values[np.isfinite(values)], [0] * (not np.isfinite(values).any()))
        if first.scale == "numbered":
            colours, ends = numbered(int(finite.max())), (0.5, finite.max() + 0.5)
        else:
            middle = np.median(finite) if first.scale == "centred" else 0
            reach = self._given_limit(first) or colour_limit(finite - middle)
            positive = first.scale == "positive"
            colours, ends = (
                POSITIVE if positive else SIGNED,
                (0 if positive else middle - reach, middle + reach),
            )
        if self.colours is not None:
            colours = colormaps.get_cmap(self.colours).with_extremes(bad=OUTSIDE)
        return ScalarMappable(Normalize(*(self.limits or ends)), colours)

    def _given_limit(self, first: Map) -> float | None:
        if first.quantity in ("density", "amplitude"):
            return 1
        if first.quantity == "displacement":
            return self.settings.displacement_limit_pm
        is_strain = first.unit.startswith(STRAIN_LABEL) and first.quantity != "error"
        return self.settings.strain_limit / STRAIN_UNIT if is_strain and self.settings.strain_limit else None

    def _facet(self, name: str) -> Facet:
        if (number := int(name.split()[1])) > len(self.facets):
            raise MrbcdiError(f"There is no {name}: this crystal has {len(self.facets) or 'no'} facets.")
        return self.facets[number - 1]

    @cached_property
    def _through(self) -> np.ndarray:
        """A voxel's centre, so that a slice along the axes shows the voxels themselves."""
        point = self.settings.slices_through_nm or self.points_nm.mean(0)
        return np.array(
            [axis[abs(axis - x).argmin()] for axis, x in zip(self.result.axes_nm, point, strict=True)]
        )

    def _plane(self, across: Direction) -> Plane:
        (normal, name), through = self.direction(across), self._through
        title = f"({index_text(across)}) plane" if isinstance(across, tuple) else f"across {name}"
        if name.startswith("facet") and not self.settings.slices_through_nm:
            through = self._facet(name).centre_nm - self.result.voxel_nm * normal
            title = f"{self.result.voxel_nm:.0f} nm below {name}"
        if name in AXES:
            title = f"{name} = {round(through @ normal)} nm".replace("-", "\N{MINUS SIGN}")
            if not self.settings.up:
                right, up = (AXES[axis] for axis in ALONG_AXES[name])
                return Plane(np.array([right, up, np.cross(right, up)]), through, title)
        _, up, front = self.upright()
        return Plane(_view(normal, up if abs(up @ normal) < 0.99 else -front), through, title)


def _view(toward_viewer: np.ndarray, up: np.ndarray) -> np.ndarray:
    right = np.cross(up, toward_viewer)
    view = np.array([right, np.cross(toward_viewer, right), toward_viewer])
    return view / np.linalg.norm(view, axis=1, keepdims=True)
