"""The crystal's surface from several sides, coloured by a field, with its dislocations or its facets."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import TriMesh
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from scipy.spatial.transform import Rotation

from ..analysis.maps import Map
from ..result.names import index_text
from .scene import Scene
from .style import HALO, colour_bar, draw_triad, labelled, panel_grid, scale_bar

FRONT = Rotation.from_euler("yx", [-35, 22], degrees=True).as_matrix()  # rows: right, up, toward the viewer
OBLIQUE = {"oblique": FRONT, "opposite": np.diag([-1, 1, -1]) @ FRONT}
TURNS = {
    "front": (0, 0),
    "right": (-90, 0),
    "top": (0, 90),
    "back": (180, 0),
    "left": (90, 0),
    "bottom": (0, -90),
}
SIDES = {name: Rotation.from_euler("yx", turn, degrees=True).as_matrix() for name, turn in TURNS.items()}
VIEWS = SIDES | OBLIQUE
LIGHT = np.array([-0.45, 0.55, 0.7])
PLAIN = np.array([0.86, 0.87, 0.9])
FACING = 0.5  # the cosine from which a facet gets its label
LABEL = {
    "ha": "center",
    "va": "center",
    "bbox": {"facecolor": "white", "alpha": 0.8, "pad": 1, "linewidth": 0},
}


def surface_figure(scene: Scene, lines_nm: list[np.ndarray]) -> Figure:
    """Two opposite views of the bare shape and of each component of u. Lines show through the crystal."""
    group = scene.maps["displacement"]
    figure, grid = panel_grid(2, 1 + len(group), 3.2)
    views = [view @ scene.upright() for view in OBLIQUE.values()]
    values = np.array([scene.skin.values(each.values) for each in group])
    scale = scene.scale(group[0], values)
    coats = {"shape": PLAIN} | {m.name: scale.to_rgba(v)[:, :3] for m, v in zip(group, values, strict=True)}
    for column, (title, coat) in zip(grid.T, coats.items(), strict=True):
        _draw_views(column, scene, views, coat, lines_nm)
        column[0].set_title(title)
    for axes, side, view in zip(grid[:, 0], OBLIQUE, views, strict=True):
        axes.set_ylabel(side)
        _annotate(axes, scene, view)
    labelled(colour_bar(grid[-1, 1:], scale, ""), group)
    return figure


def sides_figure(
    scene: Scene, shown: Map, sides: Sequence[str] = tuple(SIDES), facets: bool = True
) -> Figure:
    """One field on the surface, in up to three columns."""
    rows = -(-len(sides) // 3)
    figure, grid = panel_grid(rows, min(len(sides), 3), 2.9, bars_beside=True)
    for axes in grid.ravel()[len(sides) :]:
        axes.set_visible(False)
    scale = draw_sides(grid.ravel()[: len(sides)], scene, shown, sides, facets)
    for axes, side in zip(grid.flat, sides, strict=False):
        axes.text(0.02, 0.98, side, va="top", transform=axes.transAxes)
    labelled(colour_bar(grid, scale, "", beside=True), [shown])
    return figure


def draw_sides(
    panels: np.ndarray, scene: Scene, shown: Map, sides: Sequence[str], facets: bool
) -> ScalarMappable:
    """Into one of these axes for each side, with or without the labels of the facets."""
    values, views = scene.skin.values(shown.values), [VIEWS[side] @ scene.upright() for side in sides]
    scale = scene.scale(shown, values)
    _draw_views(panels, scene, views, scale.to_rgba(values)[:, :3], [])
    for axes, view in zip(panels, views, strict=True):
        _annotate(axes, scene, view)
        if facets:
            _label_facets(axes, scene, view)
    return scale


def _draw_views(
    panels: np.ndarray, scene: Scene, views: list[np.ndarray], coat: np.ndarray, lines_nm: list[np.ndarray]
) -> None:
    mesh = scene.skin.mesh
    half = 0.6 * max(np.ptp(mesh.points @ view[:2].T, axis=0).max() for view in views)
    for axes, view in zip(panels, views, strict=True):
        draw_mesh(axes, points := mesh.points @ view.T, mesh.faces, mesh.normals @ view.T, coat)
        for number, line in enumerate(lines_nm, 1):
            x, y, _ = view @ line.T
            axes.plot(x, y, color="black", linewidth=1.4, path_effects=HALO, solid_capstyle="round")
            axes.annotate(str(number), (x[-1], y[-1]), (4, 4), textcoords="offset points", path_effects=HALO)
        x, y, _ = (points.min(0) + points.max(0)) / 2
        axes.set(xlim=(x - half, x + half), ylim=(y - half, y + half), aspect=1, xticks=[], yticks=[])
        axes.spines[:].set_visible(False)


def _annotate(axes: Axes, scene: Scene, view: np.ndarray) -> None:
    scale_bar(axes, float(np.ptp(axes.get_xlim())))
    draw_triad(axes, view, g=scene.marked_g)


def _label_facets(axes: Axes, scene: Scene, view: np.ndarray) -> None:
    """Those that face the viewer. Of two labels that would touch, the larger facet keeps its own."""
    taken: list[np.ndarray] = []
    for number, facet in enumerate(scene.facets, 1):
        at, room = view[:2] @ facet.centre_nm, np.ptp(axes.get_xlim()) * np.array([0.22, 0.12])
        if view[2] @ facet.normal > FACING and all((abs(at - other) > room).any() for other in taken):
            taken.append(at)
            text = f"{number}\n({index_text(facet.hkl)})" if facet.hkl else str(number)
            axes.text(at[0], at[1], text, LABEL, size="x-small")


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
