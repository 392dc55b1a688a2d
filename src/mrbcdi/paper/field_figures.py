"""A crystal's density and displacement, as slices and as surfaces."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from scipy import ndimage
from skimage.measure import marching_cubes

from ..report.style import HALO, POSITIVE, SIGNED, colour_bar, draw_triad, panel_grid, scale_bar
from ..report.surface import FRONT, PLAIN, draw_mesh
from ..result.support import extended
from .panels import PLANES, central_slice, name_planes, show_slices
from .sketches import draw_pillar
from .study import Study

DENSITY_SCALE = Normalize(0, 1.1)
SIC_MASK, SIC_SURFACE = 0.1, 0.65


def density_figure(study: Study, with_line: bool) -> Figure:
    truth = study.truth
    rows = ({"truth": truth.density} if truth else {}) | {"reconstruction": study.density}
    figure, grid = panel_grid(len(rows), 3, 2.6, bars_beside=True)
    for panels, (name, density) in zip(grid, rows.items(), strict=True):
        image = show_slices(panels, density, POSITIVE, DENSITY_SCALE)
        panels[0].set_ylabel(name)
        if truth:
            _point_at_cores(panels, truth.lines, truth.density)
    name_planes(grid[0])
    if with_line:
        grid[-1, 0].plot([0, len(study.line.profile) - 1], [len(study.density) // 2] * 2, "r--")
    _scale_bar(grid[-1, 0], study)
    colour_bar(grid, image, "density", beside=True)
    return figure


def displacement_figure(study: Study, with_circles: bool) -> Figure:
    """The truth, if there is one, beside the reconstruction."""
    truth = study.truth
    fields = {"truth": np.where(truth.density > 0.5, truth.displacement, np.nan)} if truth else {}
    fields["reconstruction"] = np.where(study.support, study.displacement, np.nan)
    figure, grid = _displacement_sheet(study, fields)
    if truth and with_circles:
        for panels, residual in zip(grid[:, 3:], truth.residuals, strict=True):
            _circle_worst(panels, residual)
    return figure


def sic_density_figure(study: Study) -> Figure:
    figure, grid = panel_grid(1, 3, 2.8, bars_beside=True)
    masked = np.where(study.density > SIC_MASK, study.density, np.nan)
    colour_bar(grid, show_slices(grid[0], masked, POSITIVE, DENSITY_SCALE), "density", beside=True)
    _outline(grid[0], study.density)
    name_planes(grid[0])
    _scale_bar(grid[0, 0], study)
    return figure


def sic_displacement_figure(study: Study) -> Figure:
    figure, grid = _displacement_sheet(study, {"": _sic_displacement(study)})
    for panels in grid:
        _outline(panels, study.density)
    return figure


def isosurfaces_figure(study: Study) -> Figure:
    smooth = ndimage.gaussian_filter(np.pad(study.density * ndimage.binary_dilation(study.support), 2), 0.5)
    vertices, faces, normals, _ = marching_cubes(smooth, SIC_SURFACE * min(smooth.max(), 1))
    u = _sic_displacement(study)
    values = [
        ndimage.map_coordinates(field, vertices.T - 2, order=1, mode="nearest")
        for field in extended(u, np.isfinite(u[0]))
    ]
    limit = np.abs(values).max() or 1.0
    scale = ScalarMappable(Normalize(-limit, limit), SIGNED)
    points = (vertices - vertices.mean(0)) * study.voxel_nm @ FRONT.T
    half = 1.25 * np.abs(points[:, :2]).max()

    figure, grid = panel_grid(1, 4, 2.6)
    for number, (axes, value) in enumerate(zip(grid[0], values, strict=False), 1):
        draw_mesh(axes, points, faces, normals @ FRONT.T, scale.to_rgba(value)[:, :3] * PLAIN / PLAIN.max())
        axes.set(xlim=(-half, half), ylim=(-half, half), title=f"$u_{number}$")
    scale_bar(grid[0, 0], 2 * half)
    draw_triad(grid[0, 0], FRONT)
    draw_pillar(grid[0, 3], FRONT @ study.orientation)
    colour_bar(grid[0, :3], scale, "displacement (nm)")
    return figure


def _sic_displacement(study: Study) -> np.ndarray:
    """Within the surface, and with a mean of zero."""
    u = np.where(study.support & (study.density > SIC_SURFACE), study.displacement, np.nan)
    return u - np.nanmean(u, (1, 2, 3), keepdims=True)


def _displacement_sheet(study: Study, fields: dict[str, np.ndarray]) -> tuple[Figure, np.ndarray]:
    """A row for each component, and three columns for each field."""
    figure, grid = panel_grid(3, 3 * len(fields), 2.2, title_lines=len(fields), bars_beside=True)
    limit = np.nanpercentile(np.abs(next(iter(fields.values()))), 99.8) or 1.0
    for block, (name, u) in zip(np.hsplit(grid, len(fields)), fields.items(), strict=True):
        for panels, component in zip(block, u, strict=True):
            image = show_slices(panels, component, SIGNED, Normalize(-limit, limit))
        name_planes(block[0])
        if len(fields) > 1:
            block[0, 1].set_title(f"{name}\n{block[0, 1].get_title()}")
    for number, axes in enumerate(grid[:, 0], 1):
        axes.set_ylabel(f"$u_{number}$")
    _scale_bar(grid[-1, 0], study)
    colour_bar(grid, image, "displacement (nm)", beside=True)
    return figure, grid


def _outline(panels: np.ndarray, density: np.ndarray) -> None:
    for axes, plane in zip(panels, PLANES, strict=True):
        axes.contour(central_slice(density, plane), [SIC_SURFACE], colors="red", linewidths=1)


def _point_at_cores(panels: np.ndarray, lines: np.ndarray, density: np.ndarray) -> None:
    """An arrow to where each dislocation meets each slice inside the crystal."""
    side = len(density)
    for axes, (down, right, across) in zip(panels, PLANES, strict=True):
        for point, direction in lines:
            core = point + direction * (side // 2 - point[across]) / (direction[across] or 1e-9)
            if (core > 0).all() and (core < side - 1).all() and density[*np.rint(core).astype(int)] > 0.5:
                arrow = {"arrowstyle": "->", "color": "red", "linewidth": 1.5, "path_effects": HALO}
                axes.annotate(
                    "", (core[right], core[down]), (-20, 20), textcoords="offset points", arrowprops=arrow
                )


def _circle_worst(panels: np.ndarray, residual: np.ndarray) -> None:
    """In each slice, the patch of voxels with the largest residual."""
    for axes, plane in zip(panels, PLANES, strict=True):
        squares = ndimage.gaussian_filter(np.nan_to_num(central_slice(residual, plane)) ** 2, 1)
        down, right = ndimage.maximum_position(squares)
        axes.add_patch(Circle((right, down), 3.5, fill=False, color="red", path_effects=HALO))


def _scale_bar(axes: Axes, study: Study) -> None:
    scale_bar(axes, len(study.density) * study.voxel_nm, backed=True, unit_length=study.voxel_nm)
