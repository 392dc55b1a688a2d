"""From a scan's entry in the config to its header and frames, whatever their format."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Protocol

import numpy as np

from ..config.instrument import Instrument
from ..config.measured import ScanSettings
from ..errors import MrbcdiError
from . import fio, nexus, spec
from .folders import Series, longest_series, series_stack
from .foreign import mask_beside, refuse_altered
from .hdf5 import hdf5_stack
from .header import Header, Listing
from .images import edf_stack, tiff_stack
from .matlab import mat_stack
from .npy import npy_stack, npz_stack
from .stack import Stack, file_kind, reading

Frames = Path | Series | Stack


class Reader(Protocol):
    """The module for one format of headers. What it opens stays open as long as `files`."""

    def recognises(self, path: Path) -> bool: ...

    def list_scans(self, path: Path, instrument: Instrument) -> Listing: ...

    def read_header(self, files: ExitStack, scan: ScanSettings, instrument: Instrument) -> Header: ...

    def find_frames(
        self, files: ExitStack, scan: ScanSettings, instrument: Instrument, header: Header
    ) -> Frames: ...


READERS: dict[str, Reader] = {"fio": fio, "hdf5": nexus, "bliss": nexus, "spec": spec}
"""By the config key that names the file."""


def open_scan(files: ExitStack, scan: ScanSettings, instrument: Instrument) -> tuple[Header, Stack]:
    """Of a scan without repeats."""
    header, frames = locate_frames(files, scan, instrument)
    if isinstance(frames, Stack):
        # An aborted scan may have room for all the frames that were planned.
        each, spare = divmod(frames.shape[0], header.points or frames.shape[0])
        bursts = instrument.bursts and each > 1 and not spare and frames.shape[0] != header.planned
        return header, frames.summed(each) if bursts else frames
    if isinstance(frames, Series):
        return header, series_stack(frames, header.points, scan.skip_frames)
    refuse_altered(frames, scan.dataset)
    stack = open_stack(files, frames, scan.dataset, header.points)
    return header, replace(stack, mask=open_stack(files, mask)) if (mask := mask_beside(frames)) else stack


def open_stack(files: ExitStack, path: Path, dataset: str | None = None, points: int = 0) -> Stack:
    """The frames in one file, which stays open as long as `files`. `points` are the header's, if any."""
    kind = file_kind(path)
    if kind is None:
        raise MrbcdiError(f"{path}: not an npy, npz, MAT, TIFF, EDF, HDF5 or CXI file")
    with reading(path, kind):
        match kind:
            case "npy":
                return npy_stack(files.enter_context(path.open("rb")), str(path))
            case "npz":
                return npz_stack(files, path, dataset)
            case "MAT":
                return mat_stack(files, path, dataset, points)
            case "TIFF":
                return tiff_stack(files, path)
            case "EDF":
                return edf_stack(path)
        return hdf5_stack(files, path, dataset, points)


def read_image(path: Path) -> np.ndarray:
    with ExitStack() as files:
        stack = open_stack(files, path)
        if stack.shape[0] > 1:
            raise MrbcdiError(f"{path}: holds {stack.shape[0]} frames, where one image is needed")
        return stack.frame(0)


def read_header(files: ExitStack, scan: ScanSettings, instrument: Instrument) -> Header:
    """Of a scan with one number."""
    return _reader(scan).read_header(files, scan, instrument)


def locate_frames(files: ExitStack, scan: ScanSettings, instrument: Instrument) -> tuple[Header, Frames]:
    stack = longest_series(scan.stack) if scan.stack and scan.stack.is_dir() else scan.stack
    if scan.number is None:
        assert stack
        return Header(f"{scan.stack}, scan {scan.label}"), stack
    header = read_header(files, scan, instrument)
    return header, stack or _reader(scan).find_frames(files, scan, instrument, header)


def _reader(scan: ScanSettings) -> Reader:
    return next(reader for key, reader in READERS.items() if getattr(scan, key))
