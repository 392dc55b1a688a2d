"""A short stand-in for a scan's raw data, which changes when its crop must be made again.

It is worked out for every scan whenever the workflow plans, so it reads no frames: files count by
name, size and date. A SPEC or BLISS file grows all through a beamtime, so only the scan's part counts.
"""

import hashlib
import os
import zlib
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..config.instrument import Instrument
from ..config.measured import ScanSettings
from ..errors import MrbcdiError
from .folder import frame_names
from .source import bliss_frames, frames_path, open_bliss
from .spec import find_block
from .stack import file_kind, linked_files, open_stack

if TYPE_CHECKING:
    import h5py


def fingerprint(scan: ScanSettings, instrument: Instrument) -> str:
    """Of a scan as `Measured.completed` gives it.

    Data that cannot be read raise nothing here. Their crop job reports the cause, and other samples go on.
    """
    try:
        with ExitStack() as files:
            parts = [_stamp(path) for path in (scan.dark, scan.whitefield, scan.mask) if path]
            parts += _contents(files, scan, instrument)
    except (MrbcdiError, OSError) as error:
        parts = [str(error)]
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _contents(files: ExitStack, scan: ScanSettings, instrument: Instrument) -> list[Any]:
    parts: list[Any] = []
    if scan.number is not None and scan.spec:
        block = find_block(scan.spec, scan.number, scan.occurrence)
        parts = [block.names, [line for line in block.lines if not line.startswith("#C")]]
    elif scan.number is not None:
        header, group = open_bliss(files, scan, instrument)
        parts = [header.checksum]
        if not scan.stack:
            frames = bliss_frames(group, header, instrument)
            if linked := linked_files(frames):
                return [*parts, frames.shape, *map(_stamp, linked)]
            if frames.file != group.file:
                return [*parts, _stamp(Path(frames.file.filename))]
            # The file's date says nothing about frames that lie in the BLISS file itself.
            return [*parts, frames.shape, frames.id.get_storage_size(), zlib.crc32(_middle(frames))]
    path = frames_path(scan)
    if path.is_dir():
        return [*parts, path.name, *((name, _stamp(f"{path}/{name}")) for name in frame_names(path).values())]
    linked = open_stack(files, path, scan.dataset).linked if file_kind(path) == "HDF5" else []
    return [*parts, *map(_stamp, [path, *linked])]


def _middle(frames: "h5py.Dataset") -> bytes:
    """The middle frame, or as stored the middle chunk."""
    if frames.chunks and (chunks := frames.id.get_num_chunks()):
        return frames.id.read_direct_chunk(frames.id.get_chunk_info(chunks // 2).chunk_offset)[1]
    return frames[len(frames) // 2 : len(frames) // 2 + 1].tobytes()


def _stamp(path: Path | str) -> Any:
    status = os.stat(path)  # noqa: PTH116  (a Path for each frame would double the time)
    return status.st_size, status.st_mtime_ns
