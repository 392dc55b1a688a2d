"""Strain by facet, at edges and corners, and against depth."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..data import voxel_centres
from ..lattice import cell_axes, plane_indices
from ..result.fields import plain
from ..result.mesh import surface_mesh
from ..result.reconstruction import Reconstruction
from ..uncertainty.error_bars import ErrorBars, error_of_mean
from .indexing import turn_from_facets, turned_indices
from .planes import CORNER, EDGE, ROUND, Plane, divide, find_planes

MOST_SHELLS = 10
BULK_VOXELS = 3  # below the surface
# Differences are one-sided at the surface, so the first shell shows the strain about 0.9 voxels deep.
OUTWARD, OUTWARD_SD = 0.7, 0.5  # of the step from the second shell: what carries it to 0.5, and its error
RIM_VOXELS = 0.25  # tuned; by which a facet's edges may be misplaced
SURFACE_VOXELS = 0.05  # tuned; by which the whole surface may lie too far out
PARTS = {"edges": EDGE, "corners": CORNER, "round parts": ROUND}


@dataclass(frozen=True)
class Strains:
    """The mean strain in some voxels. None stands for what is undetermined, or has no error bars."""

    normal_strain: float | None
    """Along the surface's normal."""
    normal_strain_sd: float | None
    in_plane_strain: float | None
    """The mean of the two directions within the surface."""
    in_plane_strain_sd: float | None
    strain_along: list[float | None]
    """Along each of the result's `directions`."""
    strain_along_sd: list[float | None]


@dataclass(frozen=True)
class Facet(Strains):
    """A flat part of the surface. Its strains are those of the outermost shell, clear of its edges."""

    normal: list[float]
    """The outward unit normal, in the sample frame."""
    hkl: list[int] | None
    """None where no low indices fit."""
    area_nm2: float
    """Up to where its plane meets its neighbours'."""
    area_sd_nm2: float
    centre_nm: list[float]
    tilt_deg: float
    """From the first reflection."""
    normal_strain_by_depth: list[float | None]
    """In each of the shells below it."""


@dataclass(frozen=True)
class Part(Strains):
    name: str
    volume_nm3: float


@dataclass(frozen=True)
class Shell(Strains):
    depth_nm: float
    """Of its middle. It is one voxel thick."""


@dataclass(frozen=True)
class Surface:
    facets: list[Facet]
    """Largest first."""
    parts: list[Part]
    """The outermost shell at the facets, edges, corners and round parts; and the bulk."""
    shells: list[Shell]
    area_nm2: float
    volume_nm3: float
    """Within the mesh, less the voids."""
    turn_deg: float | None = None
    """Of the result's `orientation` about its one reflection, where the facets fix that."""


def measure_surface(result: Reconstruction, errors: ErrorBars | None = None) -> Surface:
    mesh, voxel = surface_mesh(result, voids=False), result.voxel_nm
    planes = find_planes(mesh, voxel)
    owners, parts = divide(mesh, planes, voxel)
    turn_deg = None if is_oriented(result) else turn_from_facets(result, [plane.normal for plane in planes])

    known = result.sound
    x = voxel_centres(known.shape, voxel)[known]
    nearest = KDTree(mesh.points).query(x)[1]
    normals, part = mesh.normals[nearest], parts[nearest]
    shell = (np.sum((mesh.points[nearest] - x) * normals, axis=1) / voxel).clip(0).astype(int)
    for number, plane in enumerate(planes):
        normals[part == number] = plane.normal
    mean = _Means(result, errors, known, normals, shell)
    mean.pool([part == number for number in range(len(planes))])
    depths = range(min(shell.max(initial=0) + 1, MOST_SHELLS))

    def facet(number: int, plane: Plane) -> Facet:
        own = owners == number
        area = float(mesh.areas[own] @ (mesh.normals[own] @ plane.normal).clip(0))
        return Facet(
            **vars(mean(part == number, 0)),
            normal=plane.normal.tolist(),
            hkl=_indices(result, plane.normal, turn_deg),
            area_nm2=area,
            area_sd_nm2=float(np.hypot(RIM_VOXELS * voxel * 4 * np.sqrt(area), 2 * result.size_sd * area)),
            centre_nm=np.average(mesh.points[own], 0, mesh.areas[own]).tolist(),
            tilt_deg=float(np.degrees(np.arccos(plane.normal @ result.g[0] / np.linalg.norm(result.g[0])))),
            normal_strain_by_depth=[mean(part == number, n).normal_strain for n in depths],
        )

    regions = {"facets": part >= 0} | {name: part == code for name, code in PARTS.items()}
    found = {name: (mean(where, 0), where & (shell == 0)) for name, where in regions.items()}
    found["bulk"] = mean(shell >= BULK_VOXELS), shell >= BULK_VOXELS
    facets = [facet(*pair) for pair in enumerate(planes) if (owners == pair[0]).any()]
    return Surface(
        facets=sorted(facets, key=lambda facet: -facet.area_nm2),
        parts=[
            Part(**vars(strains), name=name, volume_nm3=float(where.sum() * voxel**3))
            for name, (strains, where) in found.items()
            if where.any()
        ],
        shells=[Shell(**vars(mean(shell >= 0, n)), depth_nm=(n + 0.5) * voxel) for n in depths],
        area_nm2=float(mesh.areas.sum()),
        volume_nm3=surface_mesh(result).volume_nm3,
        turn_deg=turn_deg,
    )


def volume_sd(surface: Surface, voxel_nm: float, size_sd: float) -> float:
    """In nm^3, given the relative error of all lengths."""
    return float(np.hypot(SURFACE_VOXELS * voxel_nm * surface.area_nm2, 3 * size_sd * surface.volume_nm3))


def is_oriented(result: Reconstruction) -> bool:
    """One measured reflection leaves the crystal's turn about it open."""
    return len(result.directions) > 1 or not result.mean_removed


def _indices(result: Reconstruction, normal: np.ndarray, turn_deg: float | None) -> list[int] | None:
    if is_oriented(result):
        return plane_indices(normal, result.orientation @ cell_axes(result.lattice))
    return turned_indices(result, normal, turn_deg)


class _Means:
    """`Strains` in a selection of the `known` voxels, each with the normal of the surface above it."""

    def __init__(
        self,
        result: Reconstruction,
        errors: ErrorBars | None,
        known: np.ndarray,
        normals: np.ndarray,
        shell: np.ndarray,
    ) -> None:
        self.errors, self.voxels, self.shell, count = (
            errors,
            np.argwhere(known),
            shell,
            len(result.directions),
        )
        along = normals @ result.directions.T
        normal = np.einsum("na,nb->abn", along, along) * (1 if result.complete else np.nan)
        diagonal = np.einsum("ca,cb,n->cabn", np.eye(count), np.eye(count), np.ones(len(normals)))
        self.weights = np.array([normal, (diagonal.sum(0) - normal) / 2, *diagonal])
        self.values = np.einsum("cabn,abn->cn", self.weights, result.projected_strain[..., known])
        self.usual_step = np.zeros(len(self.values))

    def pool(self, facets: list[np.ndarray]) -> None:
        """A facet's own step may be small by chance, or because the fit has smoothed it away."""
        if facets:
            self.usual_step = np.sqrt(np.mean(np.square([self._step(where) for where in facets]), axis=0))

    def _step(self, where: np.ndarray) -> np.ndarray:
        """From the second shell to the first."""
        first, second = (self.values[:, np.flatnonzero(where & (self.shell == n))] for n in (0, 1))
        return first.mean(1) - second.mean(1) if first.size and second.size else np.zeros(len(self.values))

    def __call__(self, where: np.ndarray, shell: int | None = None) -> Strains:
        """In that shell of the selection, or in all of it."""
        own = np.flatnonzero(where & (shell is None or self.shell == shell))
        means, sds = np.full((2, len(self.values)), np.nan)
        if len(own):
            step, usual = np.array([self._step(where), self.usual_step]) * (shell == 0)
            means = self.values[:, own].mean(1) + OUTWARD * step
            if self.errors:
                sds = np.array(
                    [error_of_mean(self.errors, self.voxels[own], w[..., own]) for w in self.weights]
                )
                sds = np.sqrt(sds**2 + (OUTWARD_SD * step) ** 2 + (OUTWARD * usual) ** 2)
        (normal, in_plane, *along), (normal_sd, in_plane_sd, *along_sd) = plain(means), plain(sds)
        return Strains(normal, normal_sd, in_plane, in_plane_sd, along, along_sd)
