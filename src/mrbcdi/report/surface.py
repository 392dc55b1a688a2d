"""The crystal's surface, coloured by displacement, with the dislocation lines."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import TriMesh
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ..config.analysis import Report
from ..result.mesh import surface_mesh
from ..result.reconstruction import Reconstruction
from ..result.support import extended
from .style import HALO, SIGNED, colour_bar, colour_limit, direction_names, panel_grid, scale_bar

FRONT = Rotation.from_euler("yx", [-35, 22], degrees=True).as_matrix()  # rows: right, up, toward the viewer
VIEWS = {"front": FRONT, "back": np.diag([-1, 1, -1]) @ FRONT}
LIGHT = np.array([-0.45, 0.55, 0.7])
PLAIN = np.array([0.86, 0.87, 0.9])


def surface_figure(result: Reconstruction, lines_nm: list[np.ndarray], settings: Report) -> Figure:
    """Two opposite views of the bare shape and of each component of u. Lines show through the crystal."""
    mesh = surface_mesh(result)
    points, indices = mesh.points, (mesh.points - [axis[0] for axis in result.axes_nm]) / result.voxel_nm
    centre = (points.min(0) + points.max(0)) / 2
    half = 1.1 * np.abs((points - centre) @ FRONT[:2].T).max()
    u = 1e3 * extended(result.marked(result.projected_displacement), result.support)
    values = np.array([ndimage.map_coordinates(field, indices.T, order=1, mode="nearest") for field in u])
    limit = settings.displacement_limit_pm or colour_limit(values)
    scale = ScalarMappable(Normalize(-limit, limit), SIGNED)
    coats = {"shape": PLAIN} | {
        f"$u_{name}$": scale.to_rgba(value)[:, :3]
        for name, value in zip(direction_names(result), values, strict=True)
    }

    figure, grid = panel_grid(2, len(coats), 3.2)
    for row, (side, view) in zip(grid, VIEWS.items(), strict=True):
        for axes, coat in zip(row, coats.values(), strict=True):
            draw_mesh(axes, (points - centre) @ view.T, mesh.faces, mesh.normals @ view.T, coat)
            for number, line in enumerate(lines_nm, 1):
                x, y, _ = view @ (line - centre).T
                axes.plot(x, y, color="black", linewidth=1.4, path_effects=HALO, solid_capstyle="round")
                axes.annotate(
                    str(number), (x[-1], y[-1]), (4, 4), textcoords="offset points", path_effects=HALO
                )
            axes.set(xlim=(-half, half), ylim=(-half, half))
        row[0].set_ylabel(side)
        scale_bar(row[0], 2 * half)
        draw_triad(row[0], view)
    for axes, title in zip(grid[0], coats, strict=True):
        axes.set_title(title)
    colour_bar(grid[-1, 1:], scale, "displacement (pm)")
    return figure


def draw_mesh(
    axes: Axes, points: np.ndarray, faces: np.ndarray, normals: np.ndarray, coat: np.ndarray
) -> None:
    """Shaded triangles, the furthest first."""
    faces = faces[normals[faces, 2].max(axis=1) > -0.3]
    faces = faces[np.argsort(points[faces, 2].mean(axis=1))]
    shade = 0.62 + 0.38 * (normals @ LIGHT).clip(0, 1)
    mesh = TriMesh(Triangulation(points[:, 0], points[:, 1], faces), facecolors=shade[:, None] * coat)
    mesh.set_rasterized(True)
    axes.add_collection(mesh, autolim=False)


def draw_triad(axes: Axes, view: np.ndarray) -> None:
    origin = np.array([0.9, 0.07])
    for name, direction in zip("xyz", view[:2].T, strict=True):
        axes.plot(
            *np.transpose([origin, origin + 0.08 * direction]), "k", linewidth=0.8, transform=axes.transAxes
        )
        x, y = origin + 0.08 * direction + 0.03 * direction / np.linalg.norm(direction)
        axes.text(x, y, name, size=8, ha="center", va="center", transform=axes.transAxes)
