"""Frames that are read one at a time, and what the readers of all formats share."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import DatasetError, MrbcdiError

MAX_FRAMES = 10_000
MAX_PIXELS = 4400 * 4400  # an Eiger 16M
MAX_WHOLE_BYTES = 2**30  # of an array without contiguous frames, which has to be read whole
FLAGS = {2**bits - less for bits in (16, 20, 24, 31, 32) for less in (1, 2)} | {
    2**31,
    2**32,
}  # float32 rounds up
MAGIC = {
    "npy": (b"\x93NUMPY",),
    "npz": (b"PK",),
    "MAT": (b"MATLAB",),
    "HDF5": (b"\x89HDF",),
    "TIFF": (b"II*", b"II+", b"MM\0"),
}
SUFFIXES = {"HDF5": (".h5", ".hdf5", ".hdf", ".cxi", ".nxs", ".nx"), "EDF": (".edf", ".edf.gz")}


@dataclass(frozen=True)
class Stack:
    """Frames that stay on disk. A single image is a stack of one."""

    where: str
    shape: tuple[int, ...]
    read: Callable[[int], np.ndarray]
    mask: "Stack | None" = None  # the one that the file itself holds
    stamp: Callable[[], Any] = list  # the sizes and dates of the HDF5 files that hold the frames
    burst: int = 1  # the saved frames that each is the sum of
    doubt: str = ""  # on whether these are the scan's frames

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

    def summed(self, burst: int) -> "Stack":
        def read(index: int) -> np.ndarray:
            frames = map(self.frame, range(index * burst, (index + 1) * burst))
            return np.asarray(sum(np.where(flagged(frame) | (frame < 0), np.nan, frame) for frame in frames))

        return replace(self, shape=(self.shape[0] // burst, *self.shape[1:]), read=read, burst=burst)


def flagged(raw: np.ndarray) -> np.ndarray:
    """Detectors flag a pixel with the largest value of their type, which the file's type may exceed."""
    flags = ~(raw < (np.iinfo(raw.dtype).max if raw.dtype.kind in "iu" else np.finfo(np.float32).max))
    top = raw.max(initial=0, where=~flags)
    return flags | (raw >= top - 1) if float(top) in FLAGS else flags


def unsigned(raw: np.ndarray) -> np.ndarray:
    """A frame of 16 bits, as it was counted if its brightest pixels turned negative when it was saved."""
    if raw.dtype.kind != "i" or raw.itemsize != 2:
        return raw
    counted = raw[abs(raw.astype(np.int32)) < 2**15 - 1]
    return (
        raw.astype(np.uint16) if counted.max(initial=0) > 2**14 > -(2**14) > counted.min(initial=0) else raw
    )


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
    by_name = (kind for kind, endings in SUFFIXES.items() if path.name.lower().endswith(endings))
    return next((kind for kind, prefixes in MAGIC.items() if start.startswith(prefixes)), next(by_name, None))


def choose_dataset(path: Path | str, names: Iterable[str], name: str | None) -> str:
    names = list(names)
    if name in names or (name is None and (len(names) == 1 or "data" in names)):
        return name or ("data" if "data" in names else names[0])
    lacks = f"has no dataset {name}; " if name else ""
    error = DatasetError(
        f"{path}: {lacks}set dataset to one of: {', '.join(names[:20]) or '(it holds no images)'}"
    )
    error.names = names
    raise error


def visible(folder: Path) -> list[str]:
    """The names in a folder, without hidden ones."""
    with reading(folder, "a folder"), os.scandir(folder) as entries:
        return sorted(entry.name for entry in entries if not entry.name.startswith("."))


def last_number(name: str) -> int | None:
    match = re.search(r"(\d{1,9})\D*$", name)
    return int(match[1]) if match else None


def file_stamp(path: Path | str) -> list[int]:
    """Size and date. Unlike Snakemake's own test, this also notices a file replaced by an older one."""
    status = os.stat(path)  # noqa: PTH116  (a Path for each frame would double the time)
    return [status.st_size, status.st_mtime_ns]


def empty_planes(totals: np.ndarray) -> np.ndarray:
    """Which planes are padding or lost frames, given the counts in each plane along one axis.

    A run of planes without a photon counts as unmeasured where its neighbours say that it should
    have held 20 or more. In the far tails of a dim scan, an empty plane is a true zero.
    """
    empty = np.zeros(len(totals), bool)
    edges = np.flatnonzero(np.diff(np.r_[False, totals == 0, False]))
    for start, stop in edges.reshape(-1, 2):
        sides = [
            side.mean() for side in (totals[max(start - 3, 0) : start], totals[stop : stop + 3]) if len(side)
        ]
        empty[start:stop] = min(sides, default=0) * min(stop - start, 4) >= 20
    return empty
