"""Headers in HDF5 and NeXus files, wherever the instrument's `hdf5` section says that things are.

One file holds many scans, as BLISS writes them, or each scan has a file with its number in the name.
"""

import glob
import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ..config.instrument import Instrument
from ..config.measured import ScanSettings
from ..errors import MrbcdiError, listed
from .hdf5 import dataset_stack
from .header import Entry, Header, Listing
from .links import Tree, member, open_hdf5
from .stack import SUFFIXES, Stack, choose_dataset, file_kind, last_number, reading, visible

_BLISS_SCAN = re.compile(r"(?:.*_)?(\d+)\.1")

Place = tuple[Path, str | None]
"""A scan's file, and its group unless that is the first."""


def recognises(path: Path) -> bool:
    return bool(_scan_files(path)) if path.is_dir() else file_kind(path) == "HDF5"


def is_bliss(path: Path) -> bool:
    with ExitStack() as files:
        return any(map(_BLISS_SCAN.fullmatch, open_hdf5(files, path)))


def read_header(files: ExitStack, scan: ScanSettings, instrument: Instrument) -> Header:
    tree, where = _scan(files, scan)
    with reading(Path(tree.group.file.filename), "a scan's file"):
        return _parse(tree, where, instrument, scan.detector, scan.monitor)


def find_frames(files: ExitStack, scan: ScanSettings, instrument: Instrument, header: Header) -> Stack:
    tree, _ = _scan(files, scan)
    with reading(Path(tree.group.file.filename), "a scan's file"):
        return _frames(tree, instrument, header, scan.dataset)


def list_scans(path: Path, instrument: Instrument) -> Listing:
    def entries() -> Iterator[Entry]:
        with ExitStack() as files:
            places = _places(files, path)
        for number, place in sorted((n, place) for n in places for place in places[n]):
            header = Header("")
            try:
                with ExitStack() as files, reading(place[0], "a scan's file"):
                    tree, where = _opened(files, place, number)
                    header = _parse(tree, where, instrument)
                    entry = Entry(number, header, bool(_frames(tree, instrument, header, None)))
            except MrbcdiError as error:
                entry = Entry(number, header, fault=str(error))
            yield entry

    return entries(), {"hdf5": path}


def _scan_files(folder: Path) -> list[tuple[int, Place]]:
    names = [name for name in visible(folder) if name.lower().endswith(SUFFIXES["HDF5"])]
    names = [name for name in names if not name.lower().endswith(".cxi")]
    # Detectors write files of their own beside the scans'.
    names = [name for name in names if re.fullmatch(r"(?i).*\.nxs|\d+\.h5", name)] or names
    numbers = [last_number(Path(name).stem) for name in names]
    return [(n, (folder / name, None)) for n, name in zip(numbers, names, strict=True) if n is not None]


def _places(files: ExitStack, path: Path) -> dict[int, list[Place]]:
    """By scan number. BLISS calls a group `<number>.1` or `<sample>_<number>.1`."""
    if path.is_dir():
        found = _scan_files(path)
    else:
        groups = filter(None, map(_BLISS_SCAN.fullmatch, open_hdf5(files, path)))
        found = [(int(match[1]), (path, match[0])) for match in groups]
        found = found or [(1 if (number := last_number(path.stem)) is None else number, (path, None))]
    places: dict[int, list[Place]] = {}
    for number, place in found:
        places.setdefault(number, []).append(place)
    return places


def _scan(files: ExitStack, scan: ScanSettings) -> tuple[Tree, str]:
    path = scan.hdf5 or scan.bliss
    assert path and isinstance(scan.number, int)
    places = _places(files, path)
    if not (found := places.get(scan.number)):
        raise MrbcdiError(f"{path}: has no scan {scan.number}; it holds {listed(places)}")
    if len(found) > 1:
        names = " and ".join(group or file.name for file, group in found)
        key = "bliss" if scan.bliss else "hdf5"
        raise MrbcdiError(f"{path}: scan {scan.number} occurs as {names}. Set {key} to the file of one.")
    return _opened(files, found[0], scan.number)


def _opened(files: ExitStack, place: Place, number: int) -> tuple[Tree, str]:
    file = open_hdf5(files, place[0])
    with reading(place[0], "a scan's file"):
        if not place[1] and any(map(_BLISS_SCAN.fullmatch, file)):
            raise MrbcdiError(f"{place[0]}: is a BLISS file, with scans of its own. Give it, not its folder.")
        groups = (member(files, file, name) for name in ([place[1]] if place[1] else file))
        group = next((group for group in groups if hasattr(group, "keys")), None)
        if group is None:
            raise MrbcdiError(f"{place[0]}: holds no scan, as it has no group")
        return Tree(files, group), f"{group.file.filename}, scan {number}"


def _filled(patterns: tuple[str, ...], detector: str | None, name: str = "") -> list[str]:
    patterns = tuple(pattern for pattern in patterns if detector or "{detector}" not in pattern)
    values = {"{name}": glob.escape(name), "{detector}": glob.escape(detector or "")}
    return [re.sub("{name}|{detector}", lambda match: values[match[0]], pattern) for pattern in patterns]


def _parse(
    tree: Tree,
    where: str,
    instrument: Instrument,
    detector: str | None = None,
    monitor: str | bool | None = None,
) -> Header:
    """The readings that the instrument names. A scan holds hundreds of others."""
    layout, detector = instrument.hdf5, detector or _detector(tree, instrument)
    command, readings = tree.text(*layout.command), {}
    unused = () if monitor is None else instrument.monitors
    for name in [name for name in instrument.readings if name not in unused] + [str(monitor)] * bool(monitor):
        paths = _filled(layout.readings, detector, name) + _filled((name,), detector) * ("/" in name)
        if (values := tree.numbers(*paths)) is not None:
            readings[name] = values
    readings |= _scanned(tree, where, instrument, command, readings)
    columns = {name: values for name, values in readings.items() if values.size > 1}
    motors = {name: values.item() for name, values in readings.items() if values.size == 1}
    return Header(where, command, columns, motors, detector)


def _scanned(
    tree: Tree, where: str, instrument: Instrument, command: str, readings: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """The values of a motor that only the command, or the file's name after `scan`, identifies."""
    drives = [drive for drive in tree.find(list(instrument.hdf5.scanned), (1,)) if np.ptp(drive[()])]
    names = [circle.names for circle in instrument.circles.values()] + [instrument.energy_motors]
    moving = sum(any(np.ptp(readings.get(name, 0)) > 0 for name in each) for each in names)
    if len(drives) > max(moving, 1):
        raise MrbcdiError(
            f"{where}: {', '.join(drive.name for drive in drives)} move, and the file does not say "
            "which motors they are. Add their paths in the scan to the beamline's aliases or energy_motors."
        )
    if moving or not drives:
        return {}
    said = re.findall(r"[a-z0-9]+", command.lower())
    said += re.findall(r"scan[\W_]+([a-z0-9]+)", Path(tree.group.file.filename).stem.lower())
    named = [each[0] for word in said for each in names if word in map(str.lower, each)]
    return dict.fromkeys(named[:1], np.asarray(drives[0][()], float))


def _detector(tree: Tree, instrument: Instrument) -> str | None:
    """The one whose frames are there, or are linked to. Of several, the one with their shape."""
    present, fitting = [], []
    for name, detector in instrument.detectors.items():
        try:
            shapes = [frames.shape[1:] for frames in tree.find(_filled(instrument.hdf5.frames, name), (3,))]
        except MrbcdiError:
            shapes = [None]
        present += [name] * bool(shapes)
        fitting += [name] * (detector.shape in shapes)
    return next((names[0] for names in (present, fitting) if len(names) == 1), None)


def _frames(tree: Tree, instrument: Instrument, header: Header, dataset: str | None) -> Stack:
    layout, detector = instrument.hdf5, instrument.detectors.get(header.detector or "")
    if detector is None:
        raise MrbcdiError(
            f"{header.where}: does not hold frames of exactly one of {', '.join(instrument.detectors)}. "
            "Set detector."
        )
    if not (found := tree.find(paths := _filled(layout.frames, header.detector), (3,))):
        raise MrbcdiError(f"{header.where}: has no frames at {' or '.join(paths)}")
    if len(found) > 1:
        found = found if dataset else [each for each in found if each.shape[1:] == detector.shape] or found
        names = {each.name.rpartition("/")[2]: each for each in found}
        found = [names[choose_dataset(header.where, names, dataset)]]
    masks = tree.find(_filled(layout.mask, header.detector), (2, 3))
    return dataset_stack(found[:1], masks[0] if masks else None)
