"""Images in npy, npz, TIFF, HDF5 and CXI files, read one frame at a time."""

import math
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, TYPE_CHECKING

import numpy as np

from ..errors import MrbcdiError

if TYPE_CHECKING:
    import h5py

MAX_FRAMES = 10_000
MAX_PIXELS = 4400 * 4400
MAX_FORTRAN_BYTES = 2**30  # such an array has no contiguous frames, so it is read whole
TIFF_SUFFIXES = (".tif", ".tiff")
CXI_DETECTOR = "entry_1/instrument_1/detector_1"


@dataclass(frozen=True)
class Stack:
    """Frames that stay on disk. A single image is a stack of one."""

    where: str
    shape: tuple[int, ...]
    read: Callable[[int], np.ndarray]
    mask: "Stack | None" = None  # the one that the file itself holds
    linked: list[Path] = field(default_factory=list)  # other files that hold its frames

    def __post_init__(self) -> None:
        if len(self.shape) != 3 or not min(self.shape):
            raise MrbcdiError(f"{self.where}: has shape {self.shape}, not frames x rows x columns")
        if self.shape[0] > MAX_FRAMES or self.shape[1] * self.shape[2] > MAX_PIXELS:
            raise MrbcdiError(
                f"{self.where}: has shape {self.shape}, beyond the limit of {MAX_FRAMES:,} frames "
                f"of {MAX_PIXELS:,} pixels"
            )

    def frame(self, index: int) -> np.ndarray:
        try:
            frame = self.read(index)
            if frame.shape != self.shape[1:]:
                raise ValueError(f"it has shape {frame.shape}, and the others {self.shape[1:]}")
            if frame.dtype.kind not in "biuf":
                raise ValueError(f"it holds {frame.dtype}, not counts")
        except Exception as error:  # each decoder has exceptions of its own
            advice = f" To do without it, add {index} to skip_frames." if self.shape[0] > 1 else ""
            raise MrbcdiError(f"{self.where}: frame {index} cannot be read: {error}.{advice}") from error
        return frame


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turns whatever a library raises for a damaged file into a message."""
    try:
        yield
    except MrbcdiError:
        raise
    except Exception as error:
        raise MrbcdiError(f"{path}: cannot be read as {kind}: {error}") from error


def file_kind(path: Path) -> str | None:
    """Told from the first bytes, since suffixes vary."""
    with reading(path, "a file"), path.open("rb") as file:
        start = file.read(6)
    magic = {"npy": b"\x93NUMPY", "npz": b"PK", "HDF5": b"\x89HDF", "TIFF": (b"II*", b"II+", b"MM\0")}
    by_suffix = "HDF5" if path.suffix.lower() in (".h5", ".hdf5", ".cxi", ".nxs") else None
    return next((kind for kind, prefix in magic.items() if start.startswith(prefix)), by_suffix)  # type: ignore[arg-type]


def open_stack(files: ExitStack, path: Path, dataset: str | None = None) -> Stack:
    """The frames in one file, which stays open as long as `files`."""
    kind = file_kind(path)
    if kind is None:
        raise MrbcdiError(f"{path}: not an npy, npz, TIFF, HDF5 or CXI file")
    with reading(path, kind):
        if kind == "npy":
            return _npy(files.enter_context(path.open("rb")), str(path))
        if kind == "npz":
            return _npz(files, path, dataset)
        if kind == "TIFF":
            return _tiff(files, path)
        return _hdf5(open_hdf5(files, path), dataset)


def read_image(path: Path) -> np.ndarray:
    with ExitStack() as files:
        stack = open_stack(files, path)
        if stack.shape[0] > 1:
            raise MrbcdiError(f"{path}: holds {stack.shape[0]} frames, where one image is needed")
        return stack.frame(0)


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
    has_mask = mask is not None and mask.ndim in (2, 3) and mask.size
    return Stack(where, dataset.shape, dataset.__getitem__, dataset_stack(mask) if has_mask else None, linked)


def _hdf5(file: "h5py.File", name: str | None) -> Stack:
    if name is None and f"{CXI_DETECTOR}/data" in file:
        name = f"{CXI_DETECTOR}/data"
    if name is None or not hasattr(file.get(name), "shape"):
        ranks: dict[str, int] = {}
        file.visititems(lambda path, member: ranks.update({path: getattr(member, "ndim", 0)}))
        stacks, images = ([path for path in ranks if ranks[path] == rank] for rank in (3, 2))
        name = _choose(file.filename, stacks or images, name)
    stack = dataset_stack(file[name], file.get(f"{CXI_DETECTOR}/mask"))
    return replace(stack, linked=[*stack.linked, Path(file[name].file.filename)])


def _npz(files: ExitStack, path: Path, name: str | None) -> Stack:
    archive = files.enter_context(zipfile.ZipFile(path))
    names = [member.removesuffix(".npy") for member in archive.namelist()]
    name = _choose(path, [other for other in names if other != "mask"] or names, name)

    def member(key: str) -> Stack:
        return _npy(files.enter_context(archive.open(f"{key}.npy")), f"{path}, {key}")

    stack = member(name)
    return Stack(
        stack.where, stack.shape, stack.read, member("mask") if "mask" in names and name != "mask" else None
    )


def _choose(path: Path | str, names: Iterable[str], name: str | None) -> str:
    names = list(names)
    if name in names or (name is None and (len(names) == 1 or "data" in names)):
        return name or ("data" if "data" in names else names[0])
    lacks = f"has no dataset {name}; " if name else ""
    raise MrbcdiError(
        f"{path}: {lacks}set dataset to one of: {', '.join(names[:20]) or '(it holds no images)'}"
    )


def _npy(file: IO[bytes], where: str) -> Stack:
    old = np.lib.format.read_magic(file) == (1, 0)
    shape, fortran, dtype = (
        np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    )(file)
    shape = (1, *shape) if len(shape) == 2 else shape
    start, size = file.tell(), math.prod(shape[1:]) * dtype.itemsize
    if dtype.kind not in "biuf":
        raise MrbcdiError(f"{where}: holds {dtype}, not counts")
    if fortran:
        if shape[0] * size > MAX_FORTRAN_BYTES:
            raise MrbcdiError(
                f"{where}: is in Fortran order and over 1 GB; save numpy.ascontiguousarray of it"
            )
        return Stack(where, shape, np.frombuffer(file.read(), dtype).reshape(shape, order="F").__getitem__)

    def read(index: int) -> np.ndarray:
        file.seek(start + index * size)
        if len(data := file.read(size)) < size:
            raise ValueError("the file is truncated")
        return np.frombuffer(data, dtype).reshape(shape[1:])

    return Stack(where, shape, read)


def _tiff(files: ExitStack, path: Path) -> Stack:
    import tifffile

    file = files.enter_context(tifffile.TiffFile(path))
    pages = file.pages
    file.filehandle.seek(pages.next_page_offset or 0)
    if file.filehandle.read(file.tiff.offsetsize) != bytes(file.tiff.offsetsize):
        raise ValueError(f"it is truncated: frame {len(pages)} is announced but missing")
    return Stack(str(path), (len(pages), *pages.first.shape), lambda index: pages[index].asarray())
