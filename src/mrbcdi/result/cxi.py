"""The result as a CXI file: for each scan, the complex image that a phasing program would give."""

from importlib import metadata
from pathlib import Path

import h5py
import numpy as np

from ..store import FORMAT_VERSION
from .reconstruction import Reconstruction

CXI_VERSION = 160
AXES = ("z", "y", "x")
IN_SUPPORT = 0x10000  # the bit of CXI's masks


def write_cxi(path: str | Path, result: Reconstruction) -> None:
    """Each image is density * exp(-2 pi i g.u), and its axes and vectors all run z, y, x."""
    with h5py.File(path, "w") as file:
        file.attrs.update(default="entry_1", format_version=FORMAT_VERSION)
        file["cxi_version"] = CXI_VERSION
        entry = _group(file, "entry_1", "NXentry", default="data_1")
        entry["program_name"] = f"mrbcdi {metadata.version('mrbcdi')}"
        entry["experiment_description"] = result.verdict
        sample = _group(entry, "sample_1", "NXsample")
        sample["unit_cell"] = np.multiply(result.lattice, [1e-10] * 3 + [1] * 3)
        for index, (hkl, g) in enumerate(zip(result.hkl, result.g, strict=True)):
            image = _group(entry, f"image_{index + 1}", "NXdata", signal="data", axes=list(AXES))
            data = image.create_dataset("data", data=_wave(result, index).T, compression="gzip")
            data.attrs["axes"] = ":".join(AXES)  # as CXI has it; NeXus has it on the group
            image.create_dataset("mask", data=np.uint32(IN_SUPPORT) * result.support.T, compression="gzip")
            image.create_dataset("support", data=result.support.T.astype(np.uint8), compression="gzip")
            image["data_space"], image["data_type"] = "real", "electron density"
            image["is_fft_shifted"], image["dimensionality"] = 0, 3
            image["reflection"], voxel = hkl, np.full(3, 1e-9 * result.voxel_nm)
            for name, axis in zip(AXES, result.axes_nm[::-1], strict=True):
                image.create_dataset(name, data=1e-9 * axis).attrs["units"] = "m"
            for name, vector, units in (
                ("voxel_size", voxel, "m"),
                ("image_size", voxel * data.shape, "m"),
                ("scattering_vector", 1e9 * g[::-1], "1/m"),
            ):
                image.create_dataset(name, data=vector).attrs.update(units=units, components=list(AXES))
            entry[f"data_{index + 1}"] = h5py.SoftLink(image.name)


def _wave(result: Reconstruction, index: int) -> np.ndarray:
    turns = np.tensordot(result.directions @ result.g[index], result.projected_displacement, 1)
    unseen = [number for number, domain in enumerate(result.domains, 1) if not domain.seen_by[index]]
    seen = ~np.isin(0 if result.domain_map is None else result.domain_map, unseen)
    return (result.density * seen * np.exp(-2j * np.pi * turns)).astype(np.complex64)


def _group(parent: h5py.Group, name: str, nexus_class: str, **attributes: str | list[str]) -> h5py.Group:
    group = parent.create_group(name)
    group.attrs.update(attributes, NX_class=nexus_class)
    return group
