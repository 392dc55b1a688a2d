"""Slices through fields, as a sheet of their own or in given axes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from scipy import ndimage

from ..analysis.maps import Map
from .scene import Plane, Scene
from .style import OUTSIDE, colour_bar, draw_triad, labelled, notice_figure, panel_grid, scale_bar

LARGEST_PANEL_INCHES = 2.5
LONGEST_TITLE = 16  # letters in a line

Group = Sequence[Map]
"""Fields that share a colour bar."""


def sheet_of(scene: Scene, *quantities: str) -> Figure:
    """Of those that the result has."""
    return sheet(scene, [group for name in quantities if (group := scene.maps.makers[name]())])


def reflection_figure(scene: Scene) -> Figure:
    """What the first scan alone would be asked for. Its reflection points up, unless the config says else."""
    settings = scene.settings
    settings = settings if settings.plane or settings.up else settings.model_copy(update={"up": "g"})
    quantities = ("amplitude", "phase", "strain along g", "d-spacing", "lattice parameter")
    return sheet_of(replace(scene, settings=settings), *quantities)


def stress_figure(scene: Scene) -> Figure:
    assert scene.stress
    known = scene.stress.stress_mpa is not None
    return sheet_of(scene, "stress", "energy density") if known else notice_figure(scene.stress.note)


def errors_figure(scene: Scene, true_error_nm: np.ndarray | None) -> Figure:
    """The standard errors, and for a simulated crystal the true error of u."""
    u = scene.maps["error of displacement"]
    if true_error_nm is not None:
        true = 1e3 * np.sqrt((true_error_nm**2).sum(0) / len(scene.result.directions))
        u.append(replace(u[0], part="against the truth", values=np.where(true > 0, true, np.nan)))
    return sheet(scene, [u, scene.maps["error of strain"]])


def sheet(scene: Scene, groups: Sequence[Group]) -> Figure:
    """A row for each plane and a column for each field, all on one scale. With few fields, the other way."""
    maps, planes = [each for group in groups for each in group], scene.planes
    titles = [each.name if len(each.name) <= LONGEST_TITLE else _two_lines(each) for each in maps]
    if turned := len(maps) < min(len(planes), 3):
        figure, grid = panel_grid(len(maps), len(planes), LARGEST_PANEL_INCHES, bars_beside=True)
        grid, name_field, name_plane = grid.T, "ylabel", "title"
    else:
        lines = 1 + any("\n" in title for title in titles)
        figure, grid = panel_grid(len(planes), len(maps), LARGEST_PANEL_INCHES, lines)
        name_field, name_plane = "title", "ylabel"
    ends = np.cumsum([len(group) for group in groups])
    for group, panels in zip(groups, np.split(grid, ends[:-1], axis=1), strict=True):
        labelled(colour_bar(panels, draw_slices(panels, scene, group), "", beside=turned), group)
    for axes, title in zip(grid[0], titles, strict=True):
        axes.set(**{name_field: title})
    for axes, plane in zip(grid[:, 0], planes, strict=True):
        axes.set(**{name_plane: plane.title})
        annotate_slice(axes, scene, plane, maps[0])
    return figure


def draw_slices(panels: np.ndarray, scene: Scene, group: Group) -> ScalarMappable:
    """Into axes with a row for each plane and a column for each field."""
    scale, voxel = scene.scale(group[0], np.array([each.values for each in group])), scene.result.voxel_nm
    origin = np.array([axis[0] for axis in scene.result.axes_nm])
    flat = [(scene.points_nm - plane.through_nm) @ plane.view[:2].T / voxel for plane in scene.planes]
    half = round(0.58 * (max(np.ptp(points, axis=0).max() for points in flat) + 2))
    for row, plane, points in zip(panels, scene.planes, flat, strict=True):
        steps = np.add.outer(np.rint((points.min(0) + points.max(0)) / 2), np.arange(-half, half + 1))
        at = (plane.through_nm - origin) / voxel + np.stack(np.meshgrid(*steps), -1) @ plane.view[:2]
        ends = (steps[:, [0, -1]] + [-0.5, 0.5]) * voxel + (plane.view[:2] @ plane.through_nm)[:, None]
        for axes, each in zip(row, group, strict=True):
            values = _sampled(each, np.moveaxis(at, -1, 0).round(6))
            axes.imshow(values, scale.cmap, scale.norm, origin="lower", extent=tuple(ends.ravel()))
            axes.set(xticks=[], yticks=[], facecolor=OUTSIDE)
    return scale


def annotate_slice(axes: Axes, scene: Scene, plane: Plane, shown: Map) -> None:
    """With a scale bar and the directions of the axes."""
    colour = "white" if _fills_the_box(shown) else "black"
    scale_bar(axes, float(np.ptp(axes.get_xlim())), colour=colour)
    draw_triad(axes, plane.view, colour, scene.marked_g)


def _sampled(shown: Map, at: np.ndarray) -> np.ndarray:
    """Between those voxels that have a value."""
    order, known = int(shown.scale != "numbered"), np.isfinite(shown.values)
    if _fills_the_box(shown):
        return ndimage.map_coordinates(shown.values, at, order=order, mode="grid-constant")
    total, weight = (
        ndimage.map_coordinates(each, at, float, order, "grid-constant")
        for each in (np.where(known, shown.values, 0), known.astype(np.float32))
    )
    return total / np.where(weight >= 0.5, weight, np.nan)


def _fills_the_box(shown: Map) -> bool:
    return shown.quantity in ("density", "amplitude")


def _two_lines(shown: Map) -> str:
    if "(crystal" in shown.part:
        return shown.name.replace(" (crystal", "\n(crystal")
    return f"{shown.quantity}\n{shown.part}" if shown.part else "\n".join(shown.quantity.rsplit(" ", 1))
