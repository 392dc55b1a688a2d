"""From a scan's entry in the config to its header and frames."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from ..config.instrument import Instrument
from ..config.measured import ScanSettings
from ..errors import MrbcdiError
from . import spec
from .folder import folder_stack, scan_folder
from .header import Header
from .stack import Stack, dataset_stack, open_hdf5, open_stack, reading

if TYPE_CHECKING:
    import h5py


def open_scan(files: ExitStack, scan: ScanSettings, instrument: Instrument) -> tuple[Header, Stack]:
    """The header, and the frames, which can be read as long as `files` is open."""
    if scan.number is None:
        header = Header(f"{scan.stack}, scan {scan.label}")
    elif scan.spec:
        header = spec.parse(spec.find_block(scan.spec, scan.number, scan.occurrence), instrument)
    else:
        header, group = open_bliss(files, scan, instrument)
        if not scan.stack:
            mask = group.get(f"instrument/{header.detector}/pixel_mask")
            return header, dataset_stack(bliss_frames(group, header, instrument), mask)
    path = frames_path(scan)
    if path.is_dir():
        return header, folder_stack(path, header.points, scan.skip_frames)
    return header, open_stack(files, path, scan.dataset)


def frames_path(scan: ScanSettings) -> Path:
    """The file or folder that holds the frames, unless they are in a BLISS file."""
    if scan.stack:
        return scan.stack
    assert scan.frames and scan.spec and scan.number is not None
    return scan_folder(scan.frames, scan.number, scan.spec)


def open_bliss(files: ExitStack, scan: ScanSettings, instrument: Instrument) -> tuple[Header, "h5py.Group"]:
    from . import bliss

    assert scan.bliss and scan.number is not None
    with reading(scan.bliss, "a BLISS file"):
        group = bliss.find_scan(open_hdf5(files, scan.bliss), scan.number)
        return bliss.parse(group, instrument, scan.detector, scan.monitor or None), group


def bliss_frames(group: "h5py.Group", header: Header, instrument: Instrument) -> "h5py.Dataset":
    if header.detector is None:
        raise MrbcdiError(
            f"{header.where}: does not hold frames of exactly one of {', '.join(instrument.detectors)}. "
            "Set detector."
        )
    if (frames := group.get(f"measurement/{header.detector}")) is None:
        raise MrbcdiError(
            f"{header.where}: measurement/{header.detector} is missing, or the file that it links to"
        )
    return frames
