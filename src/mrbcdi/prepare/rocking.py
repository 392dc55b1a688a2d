"""A scan's angles, energy, distance and exposure: from the config, or else from its header."""

from dataclasses import dataclass

import numpy as np

from ..config.instrument import Instrument
from ..config.layout import Attenuator
from ..config.measured import ScanSettings, Sweep, in_kev, in_mm
from ..errors import MrbcdiError, listed
from ..lattice import HC_KEV_NM
from ..readers.header import Header
from .diffractometer import ENERGY, Pose
from .trajectory import Roughness, Trajectory, trajectory

MIN_FRAMES = 8  # fewer cannot hold a peak and a fringe on each side
MICRODEGREES = 3600  # a reading beyond this is in them, as some of CRISTAL's are
NO_KEYS = ScanSettings()
OVERRIDE = "The config's energy and distance_mm override the file."


@dataclass(frozen=True)
class Rocking:
    """A scan through a reflection."""

    path: Trajectory
    flux: np.ndarray  # the beam on each frame, about 1; and 0 on one that has no place
    transmission: np.ndarray  # of the recorded filters, 1 at most

    def pose(self, along: float, distance_mm: float, detector: str, from_beam: list[float]) -> Pose:
        path = self.path
        readings = {name: float(curve(along)) for name, curve in path.others.items()}
        readings[path.motor] = float(path.positions[0] + along * path.step)
        moving = {name: curve for name, curve in path.others.items() if curve.degree()}
        moves = {name: [float(curve.deriv(n)(along)) for n in (1, 2)] for name, curve in moving.items()}
        if path.motor == ENERGY:
            moves[ENERGY] = [path.step, 0]
        energy, step = readings.pop(ENERGY), path.step * (path.motor != ENERGY)
        return Pose(readings, path.motor, step, energy, distance_mm, detector, from_beam, moves)


def rocking_curve(
    scan: ScanSettings,
    instrument: Instrument,
    header: Header,
    frames: int,
    warnings: list[str],
    roughness: Roughness | None = None,
) -> Rocking:
    """The readings for a stack of this many frames. An aborted scan may use fewer."""
    points = _points(header, frames, warnings)
    readings = motor_angles(instrument, header, points, scan)
    readings[ENERGY] = energies(instrument, header, points, scan)
    path = trajectory(instrument, header, readings, roughness)
    steps = abs(np.diff(path.positions))
    if frames > points and steps.max() > 1.5 * np.median(steps):
        raise MrbcdiError(
            f"{header.where}: has {frames} frames for {points} rows, and {path.motor} jumps after point "
            f"{steps.argmax()}. A row seems to be lost, so the frames cannot be paired with their angles."
        )
    for which, what in ((path.stalled, "placed between its neighbours"), (path.lost, "masked")):
        if len(which):
            warnings.append(f"{path.motor} stalls or steps back at frame {listed(which)}, which is {what}.")
    flux = _flux(scan, instrument, header, points, warnings)
    flux[path.lost] = 0
    filters, unsure = _filters(instrument.attenuator, header, points)
    if len(unsure):
        warnings.append(f"the filters moved or are not recorded in frame {listed(unsure)}, which is masked.")
    flux[unsure] = 0
    return Rocking(path, flux, _transmission(instrument.attenuator, header, filters))


def motor_angles(
    instrument: Instrument, header: Header, points: int, scan: ScanSettings = NO_KEYS
) -> dict[str, np.ndarray]:
    """Each circle's reading at each point."""
    angles = {}
    for motor, circle in instrument.circles.items():
        options = scan.angles.get(motor), header.reading(circle.names), circle.default
        if (values := next((option for option in options if option is not None), None)) is None:
            raise MrbcdiError(
                f"{header.where}: has no motor {motor}. Check beamline, or give angles.{motor}."
            )
        angles[motor] = _known(values, points, header, motor, f"angles.{motor}")
        if circle not in instrument.detector_slides and abs(np.median(angles[motor])) > MICRODEGREES:
            angles[motor] /= 1e6
    return angles


def energies(instrument: Instrument, header: Header, points: int, scan: ScanSettings = NO_KEYS) -> np.ndarray:
    """In keV, at each point."""
    values = scan.energy or header.reading(instrument.energy_motors)
    if values is None and (angstrom := header.value(instrument.wavelength_motors)):
        values = 10 * HC_KEV_NM / angstrom
    if values is None:
        names = " or ".join(instrument.energy_motors + instrument.wavelength_motors)
        raise MrbcdiError(f"{header.where}: has no motor {names or 'for it'}, so give energy")
    given = _known(values, points, header, "the energy", "energy")
    try:
        return np.array([in_kev(energy) for energy in given])
    except ValueError as error:
        raise MrbcdiError(f"{header.where}: {error}. {OVERRIDE}") from error


def distance(instrument: Instrument, header: Header, detector: str, scan: ScanSettings = NO_KEYS) -> float:
    """In mm."""
    readings = header.reading(instrument.distance_motors)
    if not scan.distance_mm and readings is not None and np.ptp(readings) > 1e-3 * abs(readings.mean()):
        raise MrbcdiError(f"{header.where}: no rocking curve: distance_mm changes during the scan")
    metres = header.value(instrument.calibration.distance_m) or 0
    options = (
        scan.distance_mm,
        metres * (1 if metres >= 30 else 1000) or None,
        header.value(instrument.distance_motors),
        instrument.detectors[detector].distance_mm,
    )
    if (found := next((option for option in options if option is not None), None)) is None:
        names = " or ".join(instrument.distance_motors)
        raise MrbcdiError(f"{header.where}: has no motor {names or 'for it'}, so give distance_mm")
    try:
        return in_mm(found)
    except ValueError as error:
        raise MrbcdiError(f"{header.where}: {error}. {OVERRIDE}") from error


def _points(header: Header, frames: int, warnings: list[str]) -> int:
    if not header.command and not header.columns:
        points = frames
    elif header.planned and header.points < header.planned:
        points = min(header.points, frames)
        warnings.append(f"stopped after {points} of {header.planned} points, which are used.")
    else:
        points = header.points
    if points < MIN_FRAMES:
        raise MrbcdiError(
            f"{header.where}: has {points} points, and a rocking curve needs {MIN_FRAMES} or more"
        )
    if not points <= frames <= max(points, header.planned or 0):
        raise MrbcdiError(
            f"{header.where}: has {points} points but {frames} frames. Are they of the same scan?"
        )
    return points


def _known(
    values: Sweep | tuple[float, ...] | float | np.ndarray, points: int, header: Header, name: str, key: str
) -> np.ndarray:
    """A typed or recorded reading at each point."""
    if isinstance(values, Sweep):
        return values.start + values.step * np.arange(points)
    if isinstance(values, tuple) and len(values) != points:
        raise MrbcdiError(f"{header.where}: {key} has {len(values)} values for {points} frames")
    each = _each_point(np.asarray(values, float), points)
    if len(unknown := np.flatnonzero(~np.isfinite(each))):
        raise MrbcdiError(f"{header.where}: {name} has no value at point {listed(unknown)}. Give {key}.")
    return each


def _each_point(values: np.ndarray, points: int) -> np.ndarray:
    """The columns of an aborted scan may differ in length."""
    return np.r_[values, np.full(points, np.nan)][:points] if values.ndim else np.full(points, values)


def _flux(
    scan: ScanSettings, instrument: Instrument, header: Header, points: int, warnings: list[str]
) -> np.ndarray:
    """A monitor integrates over the exposure, so the exposure time is used only without one."""
    if scan.monitor and header.reading([scan.monitor]) is None:
        raise MrbcdiError(f"{header.where}: has no counter {scan.monitor}, which monitor names")
    monitors = () if scan.monitor is False else (scan.monitor,) if scan.monitor else instrument.monitors
    for names in (monitors, instrument.exposures):
        if (reading := header.reading(names)) is None:
            continue
        values = np.nan_to_num(_each_point(reading, points), posinf=0, neginf=0)
        if (usual := np.median(values)) <= 0:
            warnings.append(f"{' or '.join(names)} reads nothing, and is not used.")
            continue
        return np.maximum(values / usual, 1e-9)
    return np.ones(points)


def _filters(names: Attenuator, header: Header, points: int) -> tuple[np.ndarray, np.ndarray]:
    """The number of filters before each frame, and the frames in which it is unsure."""
    if (late := header.reading(names.fly_filters)) is not None:
        late, rows = _each_point(late, points), np.arange(points) + names.fly_lag
        return late[rows.clip(max=points - 1)], np.flatnonzero((rows >= points) & (np.ptp(late) > 0))
    reading = header.reading(names.filters)
    filters = np.zeros(points) if reading is None else _each_point(reading, points)
    return filters, 1 + np.flatnonzero(names.change_spoils_frame & (abs(np.diff(filters)) > 0))


def _transmission(names: Attenuator, header: Header, filters: np.ndarray) -> np.ndarray:
    """Ones, unless it is recorded for every point. The counts show a filter that is not."""
    share = header.reading(names.transmission)
    if share is None:
        share = max(header.value(names.factor) or 1.0, 1.0) ** -filters
    share = _each_point(share, len(filters))
    return share / share.max() if (share > 0).all() else np.ones(len(filters))
