"""BLISS HDF5 files, as the ESRF writes them."""

import re
from collections.abc import Iterable

import h5py
import numpy as np

from ..config.instrument import Instrument
from ..errors import MrbcdiError
from .header import Header, listed


def scan_names(file: h5py.File) -> dict[str, int]:
    """The number of each scan, by its group's name: `<number>.1` or `<sample>_<number>.1`."""
    return {name: int(match[1]) for name in file if (match := re.search(r"(?:^|_)(\d+)\.1$", name))}


def find_scan(file: h5py.File, number: int) -> h5py.Group:
    numbers = scan_names(file)
    names = [name for name in numbers if numbers[name] == number]
    if not names:
        raise MrbcdiError(f"{file.filename}: has no scan {number}; it holds {listed(numbers.values())}")
    if len(names) > 1:
        raise MrbcdiError(
            f"{file.filename}: scan {number} occurs as {' and '.join(names)}. "
            "Set bliss to the file of one dataset."
        )
    if (group := file.get(names[0])) is None:
        raise MrbcdiError(f"{file.filename}, scan {number}: links to a file that is missing")
    return group


def parse(
    group: h5py.Group, instrument: Instrument, detector: str | None = None, monitor: str | None = None
) -> Header:
    """The readings that the instrument names. A scan holds hundreds of others."""
    where = f"{group.file.filename}, scan {group.name.rpartition('_')[2].strip('/').removesuffix('.1')}"
    names = [name for circle in instrument.circles.values() for name in circle.names]
    names += [
        *instrument.energy_motors,
        *instrument.distance_motors,
        *instrument.monitors,
        *instrument.exposures,
    ]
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


def _readings(group: h5py.Group | None, names: Iterable[str]) -> dict[str, np.ndarray]:
    datasets = {name: group.get(name) for name in names} if isinstance(group, h5py.Group) else {}
    return {
        name: np.asarray(dataset[()], float)
        for name, dataset in datasets.items()
        if isinstance(dataset, h5py.Dataset) and dataset.ndim < 2 and dataset.dtype.kind in "iuf"
    }
