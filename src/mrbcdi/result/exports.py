"""The result for other programs: VTK image data and polylines for ParaView, and HDF5."""

import json
from base64 import b64encode
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import h5py
import numpy as np
from scipy import ndimage

from ..store import FORMAT_VERSION
from .dislocations import Dislocation
from .fields import GRID, Field, attributes
from .mesh import Mesh
from .reconstruction import Reconstruction
from .support import extended
from .voids import find_voids

VTK_TYPES = {"f": ("Float32", "<f4"), "i": ("Int64", "<i8"), "b": ("UInt8", "u1"), "u": ("UInt8", "u1")}


def write_hdf5(
    path: str | Path,
    result: Reconstruction,
    fields: dict[str, Field],
    lines: Sequence[Dislocation],
    provenance: dict[str, Any] | None = None,
) -> None:
    """The fields with x, y, z attached as dimension scales, and a group for each dislocation."""
    with h5py.File(path, "w") as file:
        header = attributes(result) | {"format_version": FORMAT_VERSION}
        header["mean_strain"] = result.mean_strain  # HDF5 has NaN, but no null
        header |= {key: np.nan for key, value in header.items() if value is None}
        header["warnings"] = np.array(result.warnings, h5py.string_dtype())
        header |= {key: json.dumps(header[key]) for key in ("faults", "domains", "inclusions")}
        header["voids"] = json.dumps([asdict(void) for void in find_voids(result)])
        file.attrs.update(header | {"provenance": json.dumps(provenance or {})})
        for name, axis in zip(GRID, result.axes_nm, strict=True):
            file[name] = axis
            file[name].attrs["units"] = "nm"
            file[name].make_scale(name)
        for name, field in fields.items():
            dataset = file.create_dataset(name, data=field.values, compression="gzip", compression_opts=1)
            dataset.attrs.update(field.attributes)
            for dimension, label in zip(dataset.dims, field.indices + GRID, strict=True):
                dimension.label = label
                if label in GRID:
                    dimension.attach_scale(file[label])
        group = file.create_group("dislocations")
        for number, line in enumerate(lines, 1):
            points = group.create_dataset(str(number), data=line.points_nm)
            points.attrs.update(units="nm", character=line.character, windings=line.windings)
            points.attrs["burgers"] = _burgers(line)


def write_vtk_image(path: str | Path, result: Reconstruction, fields: dict[str, Field]) -> None:
    """A .vti file. The fields run on two voxels past the surface, to colour a contour there."""
    extent = " ".join(f"0 {n - 1}" for n in result.density.shape)
    origin = " ".join(str(axis[0]) for axis in result.axes_nm)
    root, image = _vtk_file(
        "ImageData", WholeExtent=extent, Origin=origin, Spacing=" ".join([str(result.voxel_nm)] * 3)
    )
    header = SubElement(image, "FieldData")
    _add_array(header, "converged", np.array([result.converged]))
    _add_array(header, "directions", result.directions)
    active = {"Vectors": "displacement", "Tensors": "strain"} if result.complete else {}  # or they hold NaN
    points = SubElement(SubElement(image, "Piece", Extent=extent), "PointData", active, Scalars="density")
    rim = ndimage.binary_dilation(result.support, np.ones((3, 3, 3)), iterations=2)
    for name, field in fields.items():
        whole = name in ("density", "support")
        values = field.values if whole else extended(field.values, result.support) * rim
        _add_array(points, name, values.reshape(-1, *rim.shape).T.reshape(rim.size, -1))  # x runs fastest
    _write(path, root)


def write_vtk_lines(path: str | Path, lines: Sequence[Dislocation]) -> None:
    """A .vtp file with one polyline for each dislocation."""
    points = np.vstack([np.empty((0, 3)), *(line.points_nm for line in lines)])
    root, data = _vtk_file("PolyData")
    piece = SubElement(data, "Piece", NumberOfPoints=str(len(points)), NumberOfLines=str(len(lines)))
    _add_array(SubElement(piece, "Points"), "points", points)
    cells = SubElement(piece, "Lines")
    _add_array(cells, "connectivity", np.arange(len(points)))
    _add_array(cells, "offsets", np.cumsum([len(line.points_nm) for line in lines], dtype=int))
    _add_array(SubElement(piece, "CellData"), "burgers", np.reshape([_burgers(x) for x in lines], (-1, 3)))
    _write(path, root)


def write_vtk_mesh(path: str | Path, mesh: Mesh, arrays: dict[str, np.ndarray]) -> None:
    """A .vtp file of triangles, with these values at their vertices."""
    root, data = _vtk_file("PolyData")
    piece = SubElement(
        data, "Piece", NumberOfPoints=str(len(mesh.points)), NumberOfPolys=str(len(mesh.faces))
    )
    _add_array(SubElement(piece, "Points"), "points", mesh.points)
    cells, values = SubElement(piece, "Polys"), SubElement(piece, "PointData", Scalars=next(iter(arrays)))
    _add_array(cells, "connectivity", mesh.faces.ravel())
    _add_array(cells, "offsets", 3 + 3 * np.arange(len(mesh.faces)))
    for name, array in arrays.items():
        _add_array(values, name, array)
    _write(path, root)


def _burgers(line: Dislocation) -> np.ndarray:
    return np.full(3, np.nan) if line.burgers is None else line.burgers


def _vtk_file(kind: str, **settings: str) -> tuple[Element, Element]:
    root = Element("VTKFile", type=kind, version="1.0", byte_order="LittleEndian", header_type="UInt64")
    return root, SubElement(root, kind, settings)


def _add_array(parent: Element, name: str, values: np.ndarray) -> None:
    """`values` has one row for each point or cell."""
    vtk_type, dtype = VTK_TYPES[values.dtype.kind]
    sizes = {"NumberOfTuples": str(len(values)), "NumberOfComponents": str(int(np.prod(values.shape[1:])))}
    data = values.astype(dtype).tobytes()
    array = SubElement(parent, "DataArray", sizes, type=vtk_type, Name=name, format="binary")
    array.text = b64encode(len(data).to_bytes(8, "little") + data).decode()


def _write(path: str | Path, root: Element) -> None:
    indent(root)
    ElementTree(root).write(path, "utf-8", xml_declaration=True)
