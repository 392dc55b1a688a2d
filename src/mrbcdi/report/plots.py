"""Figures for a paper: any field in slices or on the surface, as a figure of its own or in given axes."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from ..analysis.maps import Map
from ..errors import MrbcdiError
from .scene import Scene
from .slices import annotate_slice, draw_slices, sheet
from .style import RC, labelled
from .surface import VIEWS, draw_sides, sides_figure

Fields = str | np.ndarray | Sequence[str]
"""A name, several, or values on the result's grid."""


def slices(scene: Scene, field: Fields, ax: Any, colorbar: bool, label: str) -> Figure:
    groups = _groups(scene, field, label)
    if ax is None:
        with rc_context(RC):
            return sheet(scene, groups)
    maps, planes = [each for group in groups for each in group], scene.planes
    grid = _axes(ax, len(planes) * len(maps), f"{len(planes)} planes of {', '.join(m.name for m in maps)}")
    grid = grid.reshape(len(planes), -1)
    for group, panels in zip(
        groups, np.split(grid, np.cumsum([*map(len, groups)])[:-1], axis=1), strict=True
    ):
        scale = draw_slices(panels, scene, group)
        if colorbar:
            _add_bar(panels, scale, group)
    for (row, column), axes in np.ndenumerate(grid):
        axes.set_title(f"{maps[column].name}\n" * (len(maps) > 1) + planes[row].title)
        axes.spines[:].set_visible(False)
        annotate_slice(axes, scene, planes[row], maps[column])
    return _figure(grid)


def surface(
    scene: Scene, field: Fields, sides: str | Sequence[str], facets: bool, ax: Any, colorbar: bool, label: str
) -> Figure:
    sides = [sides] if isinstance(sides, str) else list(sides)
    if not sides or set(sides) - VIEWS.keys():
        raise MrbcdiError(f"sides must be among: {', '.join(VIEWS)}")
    shown, *others = (each for group in _groups(scene, field, label) for each in group)
    if others:
        raise MrbcdiError(
            f"A surface shows one field. Choose among: {', '.join(m.name for m in (shown, *others))}."
        )
    if ax is None:
        with rc_context(RC):
            return sides_figure(scene, shown, sides, facets)
    panels = _axes(ax, len(sides), f"the sides {', '.join(sides)}")
    scale = draw_sides(panels, scene, shown, sides, facets)
    if colorbar:
        _add_bar(panels, scale, [shown])
    return _figure(panels)


def _groups(scene: Scene, field: Fields, label: str) -> list[list[Map]]:
    result = scene.result
    if scene.settings.frame == "crystal" and not result.complete:
        names = " and ".join(scene.maps.names)
        warnings.warn(
            f"The crystal frame's components are undetermined: u is known only along {names}.", stacklevel=4
        )
    if not isinstance(field, np.ndarray):
        return [scene.maps[name] for name in ([field] if isinstance(field, str) else field)]
    if field.shape != result.support.shape:
        raise MrbcdiError(f"field has shape {field.shape}, and the result's grid {result.support.shape}")
    values = np.where(result.support, field, np.nan)
    return [[Map(label, "", values, scale="signed" if (values < 0).any() else "positive")]]


def _axes(given: Any, count: int, what: str) -> np.ndarray:
    axes = np.array(given, object).ravel()
    if len(axes) != count or not all(isinstance(each, Axes) for each in axes):
        raise MrbcdiError(f"ax must hold {count} of matplotlib's axes, for {what}; it has {len(axes)}")
    return axes


def _figure(panels: np.ndarray) -> Figure:
    return panels.flat[0].figure.figure


def _add_bar(panels: np.ndarray, scale: ScalarMappable, group: Sequence[Map]) -> None:
    labelled(panels.flat[0].figure.colorbar(scale, ax=list(panels.flat), shrink=0.8, aspect=16), group)
