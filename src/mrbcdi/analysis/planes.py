"""The flat parts of a mesh, with no count given. All lengths are in voxels.

A plane grows from each vertex in turn, the flattest first. A cap of a round crystal grows in the same way,
so a plane is kept only if edges bound it, or if it is far less curved than the crystal as a whole.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from ..result.mesh import Mesh

# Tuned on fits of faceted and of round crystals.
THICKNESS, TILT_DEG = 0.3, 12  # by which a vertex of a plane may leave it
SMALLEST, NARROWEST = 6, 2.5  # the area and the width of a flat part
BORDER_DEG = 28  # the slope around it, from which it is bounded by edges
LEVEL_DEG = 5  # without edges, half of it must be this level; a sixth of a smooth cap is
CURVED = 0.4  # its larger curvature, over that of a ball with the crystal's area
JOINED_DEG, JOINED_THICKNESS = (
    10,
    1,
)  # a judgement; neighbours that differ by less are one facet, a little bent
ROUNDING = 1.5  # the width over which the fit and the mesh round an edge, on either side
REACH = 3 * ROUNDING  # of a facet, beyond its flat part

ROUND, EDGE, CORNER = -1, -2, -3


class Plane(NamedTuple):
    normal: np.ndarray
    centre: np.ndarray
    vertices: np.ndarray  # the indices of its flat part
    thickness: float = THICKNESS


def find_planes(mesh: Mesh, voxel_nm: float) -> list[Plane]:
    points, areas = mesh.points / voxel_nm, mesh.areas / voxel_nm**2
    mean = mesh.normals
    for _ in range(4):
        mean = mesh.links @ mean / mesh.links.sum(1).clip(1)[:, None]
    radius, planes = np.sqrt(areas.sum() / (4 * np.pi)), list[Plane]()
    free, untried = np.ones((2, len(points)), bool)
    for seed in np.argsort(-np.linalg.norm(mean, axis=1)):
        if not untried[seed]:
            continue
        plane = Plane(mean[seed] / np.linalg.norm(mean[seed]), points[seed], np.array([seed]))
        for _ in range(4):
            plane = _grown(mesh, points, free, plane)
            untried[plane.vertices] = False
            if areas[plane.vertices].sum() < SMALLEST / 2:
                break
        untried[seed] = False
        if areas[plane.vertices].sum() > SMALLEST and _is_facet(mesh, points, plane, radius):
            free[plane.vertices] = False
            planes = _with(planes, plane, points, areas)
    return planes


def divide(mesh: Mesh, planes: list[Plane], voxel_nm: float) -> tuple[np.ndarray, np.ndarray]:
    """For each vertex, the plane whose area it adds to, and its part of the surface.

    A part is the same plane, or an `EDGE` or `CORNER` between two or more. The rest is `ROUND` in both.
    """
    points = mesh.points / voxel_nm
    heights = np.full((len(planes) + 3, len(points)), np.inf)
    for row, plane in zip(heights, planes, strict=False):
        away = KDTree(points[plane.vertices]).query(points, distance_upper_bound=REACH)[0]
        near = np.isfinite(away) & (mesh.normals @ plane.normal > -0.5)
        row[near] = abs((points[near] - plane.centre) @ plane.normal)
    order, normals = np.argsort(heights, axis=0)[:3], np.array([p.normal for p in planes] + [[0, 0, 0]] * 3)
    heights, normals = np.take_along_axis(heights, order, 0), normals[order]
    sines = np.linalg.norm(np.cross(normals[0], normals[1:]), axis=-1)
    meets = (heights[1:] < ROUNDING * sines).sum(0)
    thickness = np.array([plane.thickness for plane in planes] + [0] * 3)[order[0]]
    owners = np.where(heights[0] < np.where(meets, ROUNDING, thickness), order[0], ROUND)
    return owners, np.select([owners == ROUND, meets == 1, meets == 2], [ROUND, EDGE, CORNER], owners)


def _with(planes: list[Plane], new: Plane, points: np.ndarray, areas: np.ndarray) -> list[Plane]:
    """The planes and a new one, which is joined to any that it continues."""
    for old in planes:
        if old.normal @ new.normal < np.cos(np.radians(JOINED_DEG)):
            continue
        vertices = np.r_[old.vertices, new.vertices]
        normal = sum(areas[part.vertices].sum() * part.normal for part in (old, new))
        normal, centre = normal / np.linalg.norm(normal), np.average(points[vertices], 0, areas[vertices])
        thickness = abs((points[vertices] - centre) @ normal).max()
        gap = KDTree(points[old.vertices]).query(points[new.vertices])[0].min()
        if gap < REACH and thickness < JOINED_THICKNESS:
            others = [plane for plane in planes if plane is not old]
            return _with(others, Plane(normal, centre, vertices, max(thickness, THICKNESS)), points, areas)
    return [*planes, new]


def _grown(mesh: Mesh, points: np.ndarray, free: np.ndarray, plane: Plane) -> Plane:
    """Fitted to the connected piece that lies in it and holds most of its vertices."""
    close = abs((points - plane.centre) @ plane.normal) < THICKNESS
    index = np.flatnonzero(free & close & (mesh.normals @ plane.normal > np.cos(np.radians(TILT_DEG))))
    if not (own := np.isin(index, plane.vertices)).any():
        return plane._replace(vertices=index[:0])
    pieces = csgraph.connected_components(mesh.links[index][:, index], directed=False)[1]
    index = index[pieces == np.bincount(pieces[own]).argmax()]
    # The rounded rim would tilt it.
    off = 1 - mesh.normals[index] @ plane.normal
    weights = mesh.areas[index] / (1 + off / (1 - np.cos(np.radians(TILT_DEG / 3)))) ** 2 + 1e-12
    normal = weights @ mesh.normals[index]
    return Plane(normal / np.linalg.norm(normal), np.average(points[index], 0, weights), index)


def _is_facet(mesh: Mesh, points: np.ndarray, plane: Plane, radius: float) -> bool:
    """`radius` is that of a ball with the crystal's area."""
    height, x, y = np.linalg.svd(plane.normal[None])[2] @ (points[plane.vertices] - plane.centre).T
    spread = np.cov([x, y])
    if 12 * np.linalg.eigvalsh(spread)[0] < NARROWEST**2:
        return False
    away = KDTree(points[plane.vertices]).query(points, distance_upper_bound=2)[0]
    if np.median(mesh.normals[(away > 1) & (away < 2)] @ plane.normal) < np.cos(np.radians(BORDER_DEG)):
        return True
    around, areas = mesh.links[plane.vertices] @ mesh.normals, mesh.areas[plane.vertices]
    level = around @ plane.normal > np.cos(np.radians(LEVEL_DEG)) * np.linalg.norm(around, axis=1)
    # Only the inner half shows the curvature, since a facet is rounded at its rim.
    far = np.einsum("in,ij,jn->n", [x, y], np.linalg.inv(spread), [x, y])
    inner, design = far <= np.median(far), np.array([x * x / 2, x * y, y * y / 2, x, y, np.ones(len(x))]).T
    xx, xy, yy, *_ = np.linalg.lstsq(design[inner], height[inner], rcond=1e-3)[0]
    curvature = abs(np.linalg.eigvalsh([[xx, xy], [xy, yy]])).max()
    return bool(areas @ level > areas.sum() / 2 and curvature * radius < CURVED)
