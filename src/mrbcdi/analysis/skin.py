"""The crystal's surface as a mesh, with each vertex's facet and the value there of any field."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..result.mesh import Mesh, surface_mesh
from ..result.names import direction_names
from ..result.reconstruction import Reconstruction
from ..result.support import extended
from .surface import Facet

WITHIN_VOXELS, WITHIN_DEGREES = 0.75, 25  # by which a facet's vertices may leave its plane at its rounded rim


@dataclass(frozen=True)
class Skin:
    result: Reconstruction

    @cached_property
    def mesh(self) -> Mesh:
        return surface_mesh(self.result)

    def values(self, field: np.ndarray) -> np.ndarray:
        """At each vertex, from the outermost voxels. NaN beside those in which it is unknown."""
        result = self.result
        indices = (self.mesh.points - [axis[0] for axis in result.axes_nm]) / result.voxel_nm
        return ndimage.map_coordinates(extended(field, result.support), indices.T, order=1, mode="nearest")

    def arrays(self, facets: Sequence[Facet]) -> dict[str, np.ndarray]:
        """What the exported mesh holds for each vertex. Displacements are in nm."""
        result = self.result
        strain, u = result.marked(result.projected_strain), result.marked(result.projected_displacement)
        strain = np.array([[self.values(each) for each in row] for row in strain])
        along = result.directions @ result.g[0] / np.linalg.norm(result.g[0])
        arrays = {"strain_along_g": np.einsum("a,b,abn->n", along, along, strain)}
        arrays["facet"] = facet_numbers(self.mesh, facets, result.voxel_nm)
        u = np.array([self.values(each) for each in u])
        if not result.complete:
            return arrays | {"displacement_along_g": along @ u}
        arrays["normal_strain"] = np.einsum("na,nb,abn->n", self.mesh.normals, self.mesh.normals, strain)
        names = direction_names(result)
        arrays |= {f"strain_{names[i]}{names[j]}": strain[i, j] for i in range(3) for j in range(i, 3)}
        return arrays | {f"displacement_{name}": each for name, each in zip(names, u, strict=True)}


def facet_numbers(mesh: Mesh, facets: Sequence[Facet], voxel_nm: float) -> np.ndarray:
    """For each vertex, from 1; and 0 on edges and round parts."""
    cosines = [np.full(len(mesh.points), np.cos(np.radians(WITHIN_DEGREES)))]
    for facet in facets:
        near = abs((mesh.points - facet.centre_nm) @ facet.normal) < WITHIN_VOXELS * voxel_nm
        cosines.append(near * (mesh.normals @ facet.normal))
    return np.argmax(cosines, axis=0)
