"""A mesh for other programs: VTK for ParaView, PLY for rendering, and STL for finite elements. All in nm."""

from pathlib import Path

import numpy as np

from .exports import write_vtk_mesh
from .mesh import Mesh


def write_mesh(path: str | Path, mesh: Mesh, arrays: dict[str, np.ndarray]) -> None:
    """In the format that the path's ending names. `arrays` have a value for each vertex."""
    WRITERS[Path(path).suffix.lower()](path, mesh, arrays)


def _write_ply(path: str | Path, mesh: Mesh, arrays: dict[str, np.ndarray]) -> None:
    columns = dict(zip(("x", "y", "z", "nx", "ny", "nz"), np.c_[mesh.points, mesh.normals].T, strict=True))
    columns |= arrays
    header = ["ply", "format binary_little_endian 1.0", "comment lengths are in nm"]
    header += [f"element vertex {len(mesh.points)}", *(f"property float {name}" for name in columns)]
    header += [f"element face {len(mesh.faces)}", "property list uchar int vertex_indices", "end_header\n"]
    faces = np.zeros(len(mesh.faces), [("count", "u1"), ("vertices", "<i4", 3)])
    faces["count"], faces["vertices"] = 3, mesh.faces
    vertices = np.column_stack(list(columns.values())).astype("<f4")
    Path(path).write_bytes("\n".join(header).encode() + vertices.tobytes() + faces.tobytes())


def _write_stl(path: str | Path, mesh: Mesh, _: dict[str, np.ndarray]) -> None:
    corners = mesh.points[mesh.faces]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    faces = np.zeros(len(corners), [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("unused", "<u2")])
    faces["normal"] = normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-30)
    faces["corners"] = corners
    Path(path).write_bytes(
        b"lengths are in nm".ljust(80) + len(faces).to_bytes(4, "little") + faces.tobytes()
    )


WRITERS = {".vtp": write_vtk_mesh, ".ply": _write_ply, ".stl": _write_stl}
