"""From a scan's entry in the config to its header and frames, whatever their format."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ..config.instrument import Instrument
from ..config.measured import ScanSettings
from ..errors import MrbcdiError
from ..provenance import digest
from . import bliss, spec
from .hdf5 import hdf5_stack, open_hdf5
from .header import Header, Listing
from .npy import npy_stack, npz_stack
from .stack import Stack, file_kind, file_stamp, reading
from .tiff import folder_stack, frame_names, tiff_stack


class Reader(Protocol):
    """The module for one format of headers. What it opens stays open as long as `files`."""

    def recognises(self, path: Path) -> bool: ...

    def list_scans(self, path: Path, instrument: Instrument) -> Listing: ...

    def read_header(self, files: ExitStack, scan: ScanSettings, instrument: Instrument) -> Header: ...

    def find_frames(
        self, files: ExitStack, scan: ScanSettings, instrument: Instrument, header: Header
    ) -> Path | Stack: ...


READERS: dict[str, Reader] = {"bliss": bliss, "spec": spec}
"""By the config key that names the file."""


def open_scan(files: ExitStack, scan: ScanSettings, instrument: Instrument) -> tuple[Header, Stack]:
    header, frames = _locate(files, scan, instrument)
    if isinstance(frames, Stack):
        return header, frames
    if frames.is_dir():
        return header, folder_stack(frames, header.points, scan.skip_frames)
    return header, open_stack(files, frames, scan.dataset)


def open_stack(files: ExitStack, path: Path, dataset: str | None = None) -> Stack:
    """The frames in one file, which stays open as long as `files`."""
    kind = file_kind(path)
    if kind is None:
        raise MrbcdiError(f"{path}: not an npy, npz, TIFF, HDF5 or CXI file")
    with reading(path, kind):
        if kind == "npy":
            return npy_stack(files.enter_context(path.open("rb")), str(path))
        if kind == "npz":
            return npz_stack(files, path, dataset)
        if kind == "TIFF":
            return tiff_stack(files, path)
        return hdf5_stack(open_hdf5(files, path), dataset)


def read_image(path: Path) -> np.ndarray:
    with ExitStack() as files:
        stack = open_stack(files, path)
        if stack.shape[0] > 1:
            raise MrbcdiError(f"{path}: holds {stack.shape[0]} frames, where one image is needed")
        return stack.frame(0)


def fingerprint(scan: ScanSettings, instrument: Instrument) -> str:
    """A short stand-in for a scan's raw data, which changes when its crop must be made again.

    It is worked out whenever the workflow plans, so it reads no frames: files count by name, size and date.
    Data that cannot be read raise nothing here. Their crop job reports the cause, and other samples go on.
    """
    try:
        with ExitStack() as files:
            header, frames = _locate(files, scan, instrument)
            images = [file_stamp(path) for path in (scan.dark, scan.whitefield, scan.mask) if path]
            parts = [*images, header.checksum, _stamp(files, frames, scan.dataset)]
    except (MrbcdiError, OSError) as error:
        parts = [str(error)]
    return digest(parts)[:16]


def _locate(files: ExitStack, scan: ScanSettings, instrument: Instrument) -> tuple[Header, Path | Stack]:
    if scan.number is None:
        assert scan.stack
        return Header(f"{scan.stack}, scan {scan.label}"), scan.stack
    reader = next(reader for key, reader in READERS.items() if getattr(scan, key))
    header = reader.read_header(files, scan, instrument)
    return header, scan.stack or reader.find_frames(files, scan, instrument, header)


def _stamp(files: ExitStack, frames: Path | Stack, dataset: str | None) -> list[Any]:
    if isinstance(frames, Stack):
        return [frames.shape, frames.stamp()]
    if frames.is_dir():
        return [
            frames.name,
            *((name, file_stamp(f"{frames}/{name}")) for name in frame_names(frames).values()),
        ]
    return [file_stamp(frames), file_kind(frames) == "HDF5" and open_stack(files, frames, dataset).stamp()]
