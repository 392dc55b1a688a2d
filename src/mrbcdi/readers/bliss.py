"""BLISS HDF5 files, as the ESRF writes them."""

import re
import zlib
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..config.instrument import Instrument
from ..config.measured import ScanSettings
from ..errors import MrbcdiError, listed
from .hdf5 import dataset_stack, linked_files, open_hdf5
from .header import Entry, Header, Listing
from .stack import Stack, file_kind, reading


def recognises(path: Path) -> bool:
    return file_kind(path) == "HDF5"


def read_header(files: ExitStack, scan: ScanSettings, instrument: Instrument) -> Header:
    assert scan.bliss
    with reading(scan.bliss, "a BLISS file"):
        return _parse(_scan_group(files, scan), instrument, scan.detector, scan.monitor or None)


def find_frames(files: ExitStack, scan: ScanSettings, instrument: Instrument, header: Header) -> Stack:
    if header.detector is None:
        raise MrbcdiError(
            f"{header.where}: does not hold frames of exactly one of {', '.join(instrument.detectors)}. "
            "Set detector."
        )
    group, name = _scan_group(files, scan), f"measurement/{header.detector}"
    if (frames := group.get(name)) is None:
        raise MrbcdiError(f"{header.where}: {name} is missing, or the file that it links to")
    stack = dataset_stack(frames, group.get(f"instrument/{header.detector}/pixel_mask"))
    if frames.file != group.file or linked_files(frames):
        return stack
    # The file grows all through a beamtime, so its date says nothing about the frames in it.
    return replace(stack, stamp=lambda: [frames.id.get_storage_size(), zlib.crc32(_middle(frames))])


def list_scans(path: Path, instrument: Instrument) -> Listing:
    with ExitStack() as files, reading(path, "a BLISS file"):
        file, entries = open_hdf5(files, path), []
        for name, number in sorted(_scan_numbers(file).items(), key=lambda item: item[1]):
            header = _parse(group, instrument) if (group := file.get(name)) else Header("")
            try:
                frames = _linked(group, header.where).get(f"measurement/{header.detector}")
                entries.append(Entry(number, header, frames is not None and linked_files(frames) is not None))
            except MrbcdiError as error:
                entries.append(Entry(number, header, fault=str(error)))
    if not entries:
        raise MrbcdiError(f"{path}: holds no BLISS scans, which are groups with names such as 20.1")
    return entries, {"bliss": path}


def _scan_numbers(file: Any) -> dict[str, int]:
    """The number of each scan, by its group's name: `<number>.1` or `<sample>_<number>.1`."""
    return {name: int(match[1]) for name in file if (match := re.search(r"(?:^|_)(\d+)\.1$", name))}


def _scan_group(files: ExitStack, scan: ScanSettings) -> Any:
    assert scan.bliss
    file = open_hdf5(files, scan.bliss)
    numbers = _scan_numbers(file)
    names = [name for name in numbers if numbers[name] == scan.number]
    if not names:
        raise MrbcdiError(f"{scan.bliss}: has no scan {scan.number}; it holds {listed(numbers.values())}")
    if len(names) > 1:
        raise MrbcdiError(
            f"{scan.bliss}: scan {scan.number} occurs as {' and '.join(names)}. "
            "Set bliss to the file of one dataset."
        )
    return _linked(file.get(names[0]), f"{scan.bliss}, scan {scan.number}")


def _linked(group: Any, where: str) -> Any:
    if group is None:
        raise MrbcdiError(f"{where}: links to a file that is missing")
    return group


def _parse(
    group: Any, instrument: Instrument, detector: str | None = None, monitor: str | None = None
) -> Header:
    """The readings that the instrument names. A scan holds hundreds of others."""
    where = f"{group.file.filename}, scan {group.name.rpartition('_')[2].strip('/').removesuffix('.1')}"
    names = [name for circle in instrument.circles.values() for name in circle.names]
    names += (
        instrument.energy_motors + instrument.distance_motors + instrument.monitors + instrument.exposures
    )
    readings: dict[str, np.ndarray] = {}
    for folder in ("instrument/monochromator", "instrument/positioners", "measurement"):
        readings |= _readings(group.get(folder), [*names, monitor] if monitor else names)
    present = [name for name in instrument.detectors if name in group.get("measurement", ())]
    detector = detector or (present[0] if len(present) == 1 else None)
    keys = ("beam_center_y", "beam_center_x", "distance", "saturation_value")
    found = _readings(group.get(f"instrument/{detector}"), keys)
    calibration = {key: value.item() for key, value in found.items() if value.size == 1}
    row, column, metres, saturation = map(calibration.get, keys)
    title = group["title"][()] if "title" in group else ""
    return Header(
        where,
        title.decode(errors="replace") if isinstance(title, bytes) else str(title),
        {name: value for name, value in readings.items() if value.size > 1},
        {name: value.item() for name, value in readings.items() if value.size == 1},
        detector,
        direct_beam=(row, column) if row is not None and column is not None else None,
        distance_mm=1000 * metres if metres else None,
        saturation=saturation if saturation and saturation > 0 else None,
    )


def _readings(group: Any, names: Iterable[str]) -> dict[str, np.ndarray]:
    import h5py

    datasets = {name: group.get(name) for name in names} if isinstance(group, h5py.Group) else {}
    return {
        name: np.asarray(dataset[()], float)
        for name, dataset in datasets.items()
        if isinstance(dataset, h5py.Dataset) and dataset.ndim < 2 and dataset.dtype.kind in "iuf"
    }


def _middle(frames: Any) -> bytes:
    """The middle frame, or as stored the middle chunk."""
    if frames.chunks and (chunks := frames.id.get_num_chunks()):
        return frames.id.read_direct_chunk(frames.id.get_chunk_info(chunks // 2).chunk_offset)[1]
    return frames[len(frames) // 2 : len(frames) // 2 + 1].tobytes()
