"""Frames in HDF5 and CXI files."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import MrbcdiError
from .stack import Stack, choose_dataset, file_stamp, reading

if TYPE_CHECKING:
    import h5py

CXI_DETECTOR = "entry_1/instrument_1/detector_1"


def open_hdf5(files: ExitStack, path: Path) -> "h5py.File":
    """Read-only and without a lock, so that a beamline can go on writing."""
    import h5py
    import hdf5plugin  # noqa: F401  (registers the compression filters)

    with reading(path, "HDF5"):
        return files.enter_context(h5py.File(path, "r", locking=False, rdcc_nbytes=2**28, rdcc_nslots=4001))


def linked_files(dataset: "h5py.Dataset") -> list[Path]:
    """The other files behind a virtual dataset. HDF5 itself reads a missing one as zeros."""
    home = Path(dataset.file.filename)
    sources = dataset.virtual_sources() if dataset.is_virtual else []
    paths = []
    for name in sorted({source.file_name for source in sources} - {"."}):
        # Like HDF5, look beside the file for one whose absolute path is gone.
        options = [home.parent / name, *([home.parent / Path(name).name] if Path(name).is_absolute() else [])]
        if not (path := next((path for path in options if path.is_file()), None)):
            raise MrbcdiError(f"{home}, {dataset.name}: the frames are in {options[0]}, which is missing")
        paths.append(path)
    return paths


def dataset_stack(dataset: "h5py.Dataset", mask: "h5py.Dataset | None" = None) -> Stack:
    linked = linked_files(dataset)
    with ExitStack() as files:
        for path in linked:
            open_hdf5(files, path)
    where = f"{dataset.file.filename}, {dataset.name}"
    if dataset.ndim == 2:
        return Stack(where, (1, *dataset.shape), lambda _: dataset[()])
    own_mask = dataset_stack(mask) if mask is not None and mask.ndim in (2, 3) and mask.size else None
    stamps = [file_stamp(path) for path in linked or [dataset.file.filename]]
    return Stack(where, dataset.shape, dataset.__getitem__, own_mask, lambda: stamps)


def hdf5_stack(file: "h5py.File", name: str | None) -> Stack:
    if name is None and f"{CXI_DETECTOR}/data" in file:
        name = f"{CXI_DETECTOR}/data"
    if name is None or not hasattr(file.get(name), "shape"):
        ranks: dict[str, int] = {}
        file.visititems(lambda path, member: ranks.update({path: getattr(member, "ndim", 0)}))
        stacks, images = ([path for path in ranks if ranks[path] == rank] for rank in (3, 2))
        name = choose_dataset(file.filename, stacks or images, name)
    return dataset_stack(file[name], file.get(f"{CXI_DETECTOR}/mask"))
