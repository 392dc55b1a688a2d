"""From the `numbers` of a config's block to its samples, by what the beamline's files hold now."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..config.instrument import Instrument
from ..config.measured import HEADER_KEYS, RawScan, ScanSettings
from ..config.sample import Config, Particles, Sample, Scanned
from ..config.series import MOST_STATES, Axis, States
from ..errors import MrbcdiError, listed
from ..readers.header import Header
from ..readers.source import READERS, locate_frames, open_scan, read_header
from .diffractometer import ENERGY, Pose, scattering_vector
from .rocking import MIN_FRAMES, NO_KEYS, energies, motor_angles
from .trajectory import trajectory

SHORT = 1 / 3  # of the longest rocking curve's points; one with fewer is an alignment
QUIET_SECONDS = 120  # after which a scan whose command does not give its length counts as finished
UNFINISHED = "still being written"


@dataclass
class Taken:
    """What the headers gave for one block or series."""

    scans: list[list[tuple[int, int | None]]] = field(default_factory=list)  # by sample: number, occurrence
    values: list[float] | None = None  # along the axis
    left_out: dict[str, str] = field(default_factory=dict)  # the numbers, by cause


class _Scan(NamedTuple):
    number: int
    occurrence: int | None
    header: Header


Take = Callable[[str, Config], Taken]


def take(name: str, config: Config, known: Collection[int] = ()) -> Taken:
    """The scans that are `known` were taken before, and stay even if their frames have been archived."""
    series, taken = config.series.get(name), Taken()
    if block := config.blocks.get(name):
        causes: dict[str, list[int]] = defaultdict(list)
        groups = _dealt(block, _usable(block, known, causes), causes)
        taken.scans = [[(scan.number, scan.occurrence) for scan in group] for group in groups]
        taken.left_out = {cause: listed(numbers) for cause, numbers in causes.items()}
        if len(groups) > MOST_STATES:
            raise MrbcdiError(f"{name}: numbers gives {len(groups)} samples, and the limit is {MOST_STATES}")
    if series and series.axis and (reading := series.axis.reading):
        states = _samples(name, block, taken) if block else config.samples
        names = series.states if isinstance(series, States) else states
        taken.values = [_mean_reading(name, reading, states[state]) for state in names]
    return taken


def expanded(config: Config, taking: Take = take) -> Config:
    """With the samples of its blocks, and with each series as `States` whose axis has its values."""
    samples, series = dict(config.samples), {}
    for name, given in (config.series | config.particles).items():
        axis = given.axis if isinstance(given, States | Scanned) else None
        taken = taking(name, config) if name in config.blocks or (axis and axis.reading) else Taken()
        own = _samples(name, given, taken) if isinstance(given, Particles) else {}
        if shared := {each.casefold() for each in (*samples, *config.series)} & set(map(str.casefold, own)):
            raise MrbcdiError(f"{name}: its sample {min(shared)} has the name of another; choose another")
        samples |= own
        if isinstance(given, States | Scanned):
            states = given.states if isinstance(given, States) else tuple(own)
            series[name] = States.model_construct(
                states=states, axis=_axis(given, taken), follow=given.follow, full_reports=given.full_reports
            )
    return config.model_copy(update={"samples": samples, "series": series, "particles": {}})


def rocks(header: Header, instrument: Instrument, scan: ScanSettings = NO_KEYS) -> bool:
    """Whether the readings are those of a scan through a reflection."""
    if header.points < MIN_FRAMES:
        return False
    energy = np.ones(header.points)
    with suppress(MrbcdiError):
        energy = energies(instrument, header, header.points, scan)
    try:
        trajectory(
            instrument, header, motor_angles(instrument, header, header.points, scan) | {ENERGY: energy}
        )
    except MrbcdiError:
        return False
    return True


def pointing(header: Header, instrument: Instrument, scan: ScanSettings = NO_KEYS) -> np.ndarray:
    """The scattering vector at the detector's centre, in the middle of the scan."""
    angles = {name: v.mean() for name, v in motor_angles(instrument, header, header.points, scan).items()}
    energy = energies(instrument, header, header.points, scan).mean()
    pose = Pose(angles, "", 0, energy, 1000, next(iter(instrument.detectors)), [0, 0])
    return scattering_vector(instrument, pose)


def is_aborted(header: Header) -> bool:
    return header.points < (header.planned or 0)


def _usable(block: Particles, known: Collection[int], causes: dict[str, list[int]]) -> list[_Scan]:
    """A number that is listed by itself is taken whatever it is, once it has been written."""
    measured, ranges = block.measured, block.ranges
    single, found = {each.start for each in ranges if len(each) == 1}, []
    *earlier, last = _listing(block)
    for scan in {each.number: each for each in (*earlier, last)}.values():
        if any(scan.number in each for each in ranges):
            settings = _settings(block, scan)
            if (
                scan is last
                and scan.number not in known
                and not _is_written(scan, settings, measured.beamline)
            ):
                causes[UNFINISHED].append(scan.number)
            elif scan.number not in single and (flaw := _flaw(scan, settings, measured.beamline, known)):
                causes[flaw].append(scan.number)
            else:
                found.append(scan)
    least = SHORT * max((scan.header.points for scan in found), default=0)
    if short := [s.number for s in found if s.header.points < least and s.number not in single]:
        causes["too short"] = short
    if absent := single - {scan.number for scan in (*earlier, last)}:
        causes["not in the file"] = list(absent)
    return sorted((scan for scan in found if scan.number not in short), key=lambda scan: scan.number)


def _listing(block: Particles) -> Iterator[_Scan]:
    key, path = _headers(_settings(block, _Scan(0, None, Header(""))))
    seen = Counter[int]()
    for entry in READERS[key].list_scans(path, block.measured.beamline)[0]:
        seen[entry.number] += 1
        yield _Scan(entry.number, seen[entry.number] if seen[entry.number] > 1 else None, entry.header)
    if not seen:
        raise MrbcdiError(f"{path}: holds no scans")


def _headers(scan: ScanSettings) -> tuple[str, Path]:
    return next((key, path) for key in HEADER_KEYS if (path := getattr(scan, key)))


def _settings(block: Particles, scan: _Scan) -> RawScan:
    return block.measured.completed(block.measured.scan(0, scan.number, scan.occurrence))


def _is_written(scan: _Scan, settings: RawScan, instrument: Instrument) -> bool:
    """Of the file's last scan: whether it has all its points, and its last frame can be read."""
    header, quiet = scan.header, time.time() - _headers(settings)[1].stat().st_mtime > QUIET_SECONDS
    if is_aborted(header) or not (header.planned or quiet):
        return False
    if header.points and not rocks(header, instrument, settings):
        return True
    try:
        with ExitStack() as files:
            stack = open_scan(files, settings, instrument)[1]
            return stack.shape[0] >= header.points and stack.frame(stack.shape[0] - 1).size > 0
    except (MrbcdiError, OSError):
        return quiet  # its job then says what is wrong


def _flaw(scan: _Scan, settings: RawScan, instrument: Instrument, known: Collection[int]) -> str | None:
    if not scan.header.points:
        return "empty or unreadable"
    if not rocks(scan.header, instrument, settings):
        return "no rocking curve"
    if is_aborted(scan.header):
        return "aborted"
    if scan.number not in known:
        try:
            with ExitStack() as files:
                locate_frames(files, settings, instrument)
        except (MrbcdiError, OSError):
            return "no frames found"
    return None


def _dealt(block: Particles, scans: list[_Scan], causes: dict[str, list[int]]) -> list[list[_Scan]]:
    """Each sample's scans. Particles take them in turn, and a state one of each of the first's peaks."""
    count = len(block.measured.reflections)
    places = [index % count for index in range(len(scans))]
    if isinstance(block, Scanned) and 1 < count < len(scans):
        q = np.array([pointing(s.header, block.measured.beamline, _settings(block, s)) for s in scans])
        places = np.linalg.norm(q[:, None] - q[:count], axis=2).argmin(1).tolist()
    groups: list[dict[int, _Scan]] = []
    for place, scan in zip(places, scans, strict=True):
        if not groups or place in groups[-1]:
            groups.append({})
        groups[-1][place] = scan
    if rest := [scan.number for group in groups if len(group) < count for scan in group.values()]:
        causes["without the other reflections"] = rest
    return [[group[place] for place in range(count)] for group in groups if len(group) == count]


def _samples(name: str, block: Particles, taken: Taken) -> dict[str, Sample]:
    keys, measured = {key: getattr(block, key) for key in Sample.model_fields}, block.measured
    return {
        f"{name}-{min(group)[0]}": Sample.model_construct(
            None,
            **keys | {"measured": measured.of([measured.scan(i, *scan) for i, scan in enumerate(group)])},
        )
        for group in taken.scans
    }


def _mean_reading(name: str, reading: str, sample: Sample) -> float:
    assert sample.measured
    # Some readers look only for the names that the instrument lists.
    beamline, values = sample.measured.beamline.model_copy(update={"position_motors": {reading: 1}}), []
    for scan in (each for own in sample.measured.scans for each in sample.measured.completed(own).repeats):
        with ExitStack() as files:
            header = read_header(files, scan, beamline)
        if (found := header.reading([reading])) is None or not np.isfinite(found).any():
            names = ", ".join(list(header.columns | header.motors)[:100])
            raise MrbcdiError(f"series.{name}.axis: {header.where} has no reading {reading}. It has: {names}")
        values.append(np.nanmean(found))
    return float(np.mean(values))


def _axis(series: States | Scanned, taken: Taken) -> Axis | None:
    axis, firsts = series.axis, [min(group)[0] for group in taken.scans]
    if axis and axis.reading:
        return Axis(name=axis.name or axis.reading, unit=axis.unit, values=tuple(taken.values or ()))
    if isinstance(series, States):
        return axis
    if not (axis and axis.values):
        return Axis(name="scan", values=tuple(firsts))
    numbers, count = [number for each in series.ranges for number in each], len(series.measured.reflections)
    return axis.model_copy(update={"values": tuple(axis.values[numbers.index(n) // count] for n in firsts)})
