"""DESY's fio files, with an Eiger's files for each scan in a folder named after the detector.

silx's reader is not used: it needs all of silx, and fails on a byte-order mark or a legacy encoding.
"""

import re
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from ..config.instrument import Instrument
from ..config.load import read_text
from ..config.measured import ScanSettings
from ..errors import MrbcdiError, listed
from .hdf5 import dataset_stack, hdf5_stack
from .header import Entry, Header, Listing
from .links import member, open_hdf5
from .spec import table
from .stack import Stack, last_number, reading, visible

MAX_BYTES = 50 * 2**20


def recognises(path: Path) -> bool:
    return bool(_scan_files(path))


def read_header(files: ExitStack, scan: ScanSettings, instrument: Instrument) -> Header:
    return _with_detector(_scan_file(scan), instrument, scan.detector)


def find_frames(files: ExitStack, scan: ScanSettings, instrument: Instrument, header: Header) -> Stack:
    path = _scan_file(scan)
    if not (found := _frame_files(path, header.detector or "")):
        names = header.detector or f"exactly one of {', '.join(instrument.detectors)}"
        raise MrbcdiError(
            f"{header.where}: has no frames in a folder {names} beside it. Set detector or stack."
        )
    with reading(found[0], "HDF5"):
        if found[0].stem.endswith("master"):
            return hdf5_stack(files, found[0], None, header.points)
        parts = [member(files, open_hdf5(files, each), "entry/data/data") for each in found]
        return dataset_stack(parts)


def list_scans(path: Path, instrument: Instrument) -> Listing:
    def entry(number: int, file: Path) -> Entry:
        try:
            header = _with_detector(file, instrument, None)
        except MrbcdiError as error:
            return Entry(number, Header(""), fault=str(error))
        return Entry(number, header, bool(_frame_files(file, header.detector or "")))

    return (entry(*found) for found in _scan_files(path)), {"fio": path}


def parse(path: Path) -> Header:
    if path.stat().st_size > MAX_BYTES:
        raise MrbcdiError(f"{path}: larger than the limit of {MAX_BYTES >> 20} MB for a fio file")
    text, where = read_text(path, "replace"), f"{path}, scan {last_number(path.stem)}"
    block, comments, motors, names, rows = "", [], {}, [], {}
    for number, line in enumerate(map(str.strip, re.split(r"\r*\n|\r", text)), 1):
        if not line or line.startswith("!"):
            continue
        if line.startswith("%"):
            block = line[:2].lower()
        elif block == "%c":
            comments.append(line)
        elif block == "%p":
            name, _, value = line.partition("=")
            with suppress(ValueError):  # some are text
                motors[name.strip()] = float(value)
        elif block == "%d" and (column := re.fullmatch(r"Col\s+\d+\s+(.*?)\s+[A-Z]+", line)):
            names.append(column[1])
        elif block == "%d":
            rows[number] = line.split()
    if not block:
        raise MrbcdiError(f"{path}: not a fio file: no line starts with %")
    columns = table(rows, names, where, not text[-1].isspace(), "%d") if rows else {}
    return Header(where, " ".join(comments[0].split()) if comments else "", columns, motors)


def _with_detector(path: Path, instrument: Instrument, detector: str | None) -> Header:
    present = [name for name in instrument.detectors if _frame_files(path, name)]
    return replace(parse(path), detector=detector or (present[0] if len(present) == 1 else None))


def _scan_files(path: Path) -> list[tuple[int, Path]]:
    """The file itself, or those in a folder and in its folders."""
    files = [path]
    if path.is_dir():
        files = [*path.glob("[!.]*"), *path.glob("*/[!.]*.[fF][iI][oO]")]
    return sorted(
        (last_number(file.stem) or 0, file)
        for file in files
        if file.suffix.lower() == ".fio" and file.is_file()
    )


def _scan_file(scan: ScanSettings) -> Path:
    assert scan.fio
    files = _scan_files(scan.fio)
    if scan.fio.is_dir() and (own := re.fullmatch(r"(.+_)\d{5}", scan.fio.name)):  # one scan's, of a sample
        files += _scan_files(scan.fio.with_name(f"{own[1]}{scan.number:05d}"))
    found = {file.name: file for number, file in files if number == scan.number}
    if not found:
        raise MrbcdiError(f"{scan.fio}: has no fio file of scan {scan.number}; it has {listed(dict(files))}")
    if len(found) > 1:
        raise MrbcdiError(
            f"{scan.fio}: scan {scan.number} could be {' or '.join(found)}. Set its fio to one."
        )
    return found.popitem()[1]


def _frame_files(fio: Path, detector: str) -> list[Path]:
    """The master file, or without it the data files."""
    for folder in (fio.parent, fio.parent / fio.stem, fio.parent.parent / fio.stem):
        names = visible(folder / detector) if detector and (folder / detector).is_dir() else []
        for ending in ("master", r"data_\d+"):
            if found := [
                name for name in names if re.fullmatch(rf"{re.escape(fio.stem)}_{ending}\.h5", name)
            ]:
                return [folder / detector / name for name in found]
    return []
