"""The reconstructions and supports of cohere, cdiutils and PyNX, on the grid that they were phased on."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ..errors import MrbcdiError
from .links import member, open_hdf5
from .stack import file_kind, reading

IN_FOLDER = ("reconstruction.zarr", "image.npy", "support.npy", "results_phasing/image.npy")
IN_NPZ = ("obj", "support", "mask")
IN_HDF5 = ("entry_last/image_1/data", "entry_1/image_1/data", "entry_1/data_1/data")
REGRIDDED = ("post_processed", "postprocessed", "structural_properties")  # in the names of cdiutils' files
MOST_BYTES = 16 * 512**3
LEAST_VOXELS = 8  # two along each axis


def earlier_file(path: Path) -> Path:
    """The file or the store that `start_from` means."""
    if path.is_file() or (path / "zarr.json").exists():
        return path
    if found := next((path / name for name in IN_FOLDER if (path / name).exists()), None):
        return found
    raise MrbcdiError(f"start_from: {path} holds none of {', '.join(IN_FOLDER)}")


def read_object(path: Path) -> np.ndarray:
    """Complex, or real for a support, with amplitudes up to 1. Of several modes it is the first."""
    if any(word in path.name for word in REGRIDDED):
        raise MrbcdiError(
            f"start_from: {path} was regridded. Give the mode or the run that it was made from."
        )
    if (kind := file_kind(path)) not in ("npy", "npz", "HDF5"):
        raise MrbcdiError(f"start_from: {path} is not an npy, npz, HDF5 or CXI file")
    with ExitStack() as files, reading(path, "a reconstruction or support"):
        if kind == "npy":
            found = np.load(path, mmap_mode="r")
        elif kind == "npz":
            arrays = files.enter_context(np.load(path))
            names = [name for name in IN_NPZ if name in arrays] or list(arrays)
            found = arrays[names[0]] if names else None
        else:
            file = open_hdf5(files, path)
            found = next((each for name in IN_HDF5 if (each := member(files, file, name)) is not None), None)
        if getattr(found, "ndim", 0) not in (3, 4) or found.dtype.kind not in "biufc":
            raise MrbcdiError(f"start_from: {path} holds no reconstruction or support in three dimensions")
        if found.nbytes > MOST_BYTES:
            raise MrbcdiError(f"start_from: {path} is larger than the limit of {MOST_BYTES >> 30} GB")
        values = np.nan_to_num(found[0] if found.ndim == 4 else found[...], posinf=0, neginf=0)
    if np.count_nonzero(values) < LEAST_VOXELS:
        raise MrbcdiError(f"start_from: {path} is empty, or has under {LEAST_VOXELS} voxels of crystal")
    return (values / abs(values).max()).astype(np.complex64 if np.iscomplexobj(values) else np.float32)
