"""Short stand-ins for raw data, which tell whether they have changed. No folder's name counts."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..config.instrument import Instrument
from ..config.measured import ScanSettings
from ..errors import MrbcdiError
from ..provenance import checksum, digest
from .folders import Series
from .foreign import mask_beside
from .links import member, open_hdf5, sources
from .source import Frames, locate_frames, open_scan, open_stack, read_header
from .stack import Stack, file_kind, file_stamp, reading

Content = tuple[str, list[str]]
"""The SHA-256 of all that can be read, and the cause of each thing that cannot."""


@dataclass(frozen=True)
class Fingerprint:
    """Of one part of the raw data. Either function raises `MrbcdiError` or `OSError` if that is absent."""

    stamp: Callable[[ExitStack], Any]  # quick, from sizes and dates: it may change where the content does not
    content: Callable[[ExitStack], Content]


def scan_fingerprints(scan: ScanSettings, instrument: Instrument) -> dict[str, Fingerprint]:
    """By part: each repeat's header and frames, and the images that correct them."""
    parts = {key: _image(path) for key in ("dark", "whitefield", "mask") if (path := getattr(scan, key))}
    for repeat in scan.repeats:
        parts[f"frames {repeat.number}"] = _frames(repeat, instrument)
        if repeat.number is not None:
            parts[f"header {repeat.number}"] = _header(repeat, instrument)
    return parts


def prepared_fingerprints(path: Path) -> dict[str, Fingerprint]:
    def behind(files: ExitStack, faults: list[str]) -> list[Path]:
        with reading(path, "HDF5"):
            return list(dict.fromkeys(_files_behind(files, open_hdf5(files, path), faults)))

    def content(files: ExitStack) -> Content:
        faults: list[str] = []
        return digest([checksum(each) for each in behind(files, faults)]), faults

    return {"scans": Fingerprint(lambda files: [file_stamp(each) for each in behind(files, [])], content)}


def _image(path: Path) -> Fingerprint:
    return Fingerprint(partial(_stamp, frames=path), lambda files: _content(open_stack(files, path)))


def _header(scan: ScanSettings, instrument: Instrument) -> Fingerprint:
    def stamp(files: ExitStack) -> str:
        return read_header(files, scan, instrument).checksum

    return Fingerprint(stamp, lambda files: (stamp(files), []))


def _frames(scan: ScanSettings, instrument: Instrument) -> Fingerprint:
    def stamp(files: ExitStack) -> list[Any]:
        header, frames = locate_frames(files, scan, instrument)
        return _stamp(files, frames, scan.dataset, header.points)

    return Fingerprint(stamp, lambda files: _content(open_scan(files, scan, instrument)[1], scan.skip_frames))


def _stamp(files: ExitStack, frames: Frames, dataset: str | None = None, points: int = 0) -> list[Any]:
    if isinstance(frames, Stack):
        return [frames.stamp(), frames.mask and frames.mask.stamp()]
    if isinstance(frames, Series):
        return [(name, file_stamp(f"{frames.folder}/{name}")) for name in frames.names.values()]
    linked = file_kind(frames) == "HDF5" and _stamp(files, open_stack(files, frames, dataset, points))
    return [frames.name, *map(file_stamp, filter(None, (frames, mask_beside(frames)))), linked]


def _content(stack: Stack, skipped: tuple[int, ...] = ()) -> Content:
    """Of the frames and their own mask. A file's other scans do not count."""
    total, faults = hashlib.sha256(), []
    for each, without in [(stack, skipped), *([(stack.mask, ())] if stack.mask else [])]:
        total.update(str(each.shape).encode())
        for index in (index for index in range(each.shape[0]) if index not in without):
            try:
                total.update(np.ascontiguousarray(each.frame(index)).data)
            except MrbcdiError as error:
                faults.append(str(error))
    return total.hexdigest(), faults


def _files_behind(files: ExitStack, node: Any, faults: list[str], depth: int = 4) -> Iterator[Path]:
    """Those that links and virtual datasets lead to, as deep as a prepared file's counts can lie."""
    yield Path(node.file.filename)
    for name in getattr(node, "keys", list)() if depth else ():
        try:
            child = member(files, node, name)
            yield from sources(child) if hasattr(child, "shape") else ()
            yield from _files_behind(files, child, faults, depth - 1)
        except MrbcdiError as error:
            faults.append(str(error))
