"""From the `numbers` of a config's block to its samples, by what the beamline's files hold now."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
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
NEVER_SHORT = 60  # points; a judgement, so that one long scan does not displace the usual ones
SAME_REFLECTION = 0.1  # of the scattering vector's length, or 6 degrees from one state to the next
QUIET_SECONDS = 120  # after which a scan that lacks points, or whose length is unknown, counts as ended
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
        others = {each.casefold() for each in (*samples, *config.series)}
        if shared := [each for each in own if each.casefold() in others]:
            raise MrbcdiError(
                f"{name}: its numbers make the sample {shared[0]}, but a sample or series has that name. "
                "Rename one of them."
            )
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


def least_points(rocking: Iterable[Header]) -> float:
    """Those of these rocking curves that have fewer are alignments."""
    return min(SHORT * max((header.points for header in rocking), default=0), NEVER_SHORT)


def _usable(block: Particles, known: Collection[int], causes: dict[str, list[int]]) -> list[_Scan]:
    """A number that is listed by itself is taken whatever it is, once it has been written."""
    beamline, ranges, single, found = block.measured.beamline, block.ranges, block.singles, []
    listing = list(_listing(block))
    latest = {scan.number: scan for scan in listing}
    for scan in (each for each in latest.values() if any(each.number in run for run in ranges)):
        settings = _settings(block, scan)
        if scan.occurrence and settings.occurrence == scan.occurrence:
            causes["only the earlier scans of that number"].append(scan.number)
        if scan is listing[-1] and scan.number not in known and not _is_written(scan, settings, beamline):
            causes[UNFINISHED].append(scan.number)
        elif scan.number not in single and (flaw := _flaw(scan, settings, beamline, known)):
            causes[flaw].append(scan.number)
        else:
            found.append(scan)
    least = least_points(scan.header for scan in found)
    if short := [s.number for s in found if s.header.points < least and s.number not in single]:
        causes["too short"] = short
    if absent := [run.start for run in ranges if not any(number in run for number in latest)]:
        causes[f"not in the file, which has {listed(latest)}"] = absent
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
    if not quiet and (is_aborted(header) or not header.planned):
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
    in_turn = ((index % count, scan) for index, scan in enumerate(scans))
    groups: list[dict[int, _Scan]] = []
    for place, scan in _by_reflection(block, scans, causes) if isinstance(block, Scanned) else in_turn:
        if not groups or place in groups[-1]:
            groups.append({})
        groups[-1][place] = scan
    if rest := [scan.number for group in groups if len(group) < count for scan in group.values()]:
        causes["without the other reflections"] = rest
    return [[group[place] for place in range(count)] for group in groups if len(group) == count]


def _by_reflection(
    block: Scanned, scans: list[_Scan], causes: dict[str, list[int]]
) -> Iterator[tuple[int, _Scan]]:
    """Each scan with the index of its reflection. Those are the first that differ, and they may drift."""
    count, single, latest = len(block.measured.reflections), block.singles, list[np.ndarray]()
    for scan in scans:
        try:
            q = pointing(scan.header, block.measured.beamline, _settings(block, scan))
        except MrbcdiError:
            if count > 1:
                raise
            yield 0, scan  # its job says what is wrong
            continue
        apart = [np.linalg.norm(q - each) for each in latest]
        if min(apart, default=np.inf) <= SAME_REFLECTION * np.linalg.norm(q):
            latest[place := int(np.argmin(apart))] = q
            yield place, scan
        elif len(latest) < count:
            latest.append(q)
            yield len(latest) - 1, scan
        elif scan.number in single:
            yield int(np.argmin(apart)), scan
        else:
            causes["another reflection"].append(scan.number)


def _samples(name: str, block: Particles, taken: Taken) -> dict[str, Sample]:
    """Of states that follow the first, only that takes `start_from`: the rest have its fit to start from."""
    keys, measured, samples = {key: getattr(block, key) for key in Sample.model_fields}, block.measured, {}
    for group in taken.scans:
        keys["measured"] = measured.of([measured.scan(index, *scan) for index, scan in enumerate(group)])
        samples[f"{name}-{min(group)[0]}"] = Sample.model_construct(None, **keys)
        if isinstance(block, Scanned) and block.follow:
            keys["start_from"] = None
    return samples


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
