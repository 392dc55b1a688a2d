"""The crystal's surface as triangles, at half the body's density."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, sparse
from skimage.measure import marching_cubes

from .reconstruction import Reconstruction
from .support import occupancy

SMOOTHING_VOXELS = 0.6
MARGIN = 3  # voxels


@dataclass(frozen=True)
class Mesh:
    points: np.ndarray  # (vertices, 3), in nm
    faces: np.ndarray  # (triangles, 3): their vertices, anticlockwise from outside

    @cached_property
    def _vector_areas(self) -> np.ndarray:
        a, b, c = self.points[self.faces.T]
        thirds = np.cross(b - a, c - a).repeat(3, 0) / 6
        return np.transpose([np.bincount(self.faces.ravel(), part, len(self.points)) for part in thirds.T])

    @cached_property
    def areas(self) -> np.ndarray:
        """Each vertex's third of its triangles."""
        return np.linalg.norm(self._vector_areas, axis=1).clip(1e-12)

    @cached_property
    def normals(self) -> np.ndarray:
        """Outward, from the triangles. The density's gradient leans towards the grid's axes by degrees."""
        return self._vector_areas / self.areas[:, None]

    @property
    def volume_nm3(self) -> float:
        return float(abs(np.linalg.det(self.points[self.faces]).sum()) / 6)

    @cached_property
    def links(self) -> sparse.csr_array:
        """Which vertices share an edge."""
        ends = self.faces.ravel(), np.roll(self.faces, 1, 1).ravel()
        return sparse.csr_array((np.ones(self.faces.size), ends), (len(self.points),) * 2)


def surface_mesh(result: Reconstruction, voids: bool = True) -> Mesh:
    """With or without the walls of voids."""
    origin = np.array([axis[0] for axis in result.axes_nm]) - MARGIN * result.voxel_nm
    return contour(solid(result, voids), origin, result.voxel_nm)


def solid(result: Reconstruction, voids: bool = True) -> np.ndarray:
    """1 in the crystal and 0 outside, with a smooth edge, on a grid that is larger by `MARGIN` all round."""
    support = result.support if voids else ndimage.binary_fill_holes(result.support)
    near = ndimage.binary_dilation(support, iterations=2)
    sharp = np.where(ndimage.binary_erosion(support), 1, occupancy(result.density) * near)
    return ndimage.gaussian_filter(np.pad(sharp, MARGIN), SMOOTHING_VOXELS)


def contour(body: np.ndarray, origin_nm: np.ndarray, voxel_nm: float) -> Mesh:
    indices, faces, *_ = marching_cubes(body, min(body.max(), 1) / 2)
    return Mesh(indices.astype(float) * voxel_nm + origin_nm, faces[:, ::-1])
