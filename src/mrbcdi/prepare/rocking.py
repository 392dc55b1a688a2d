"""A scan's angles, energy, distance and exposure: from the config, or else from its header."""

from dataclasses import dataclass

import numpy as np

from ..config.instrument import Instrument
from ..config.measured import ScanSettings, Sweep, in_kev, in_mm
from ..errors import MrbcdiError, listed
from ..readers.header import Header

MIN_FRAMES = 8  # fewer cannot hold a peak and a fringe on each side
STILL_DEGREES = 1e-3  # a motor that moves less than this is at rest


@dataclass(frozen=True)
class Rocking:
    """A rocking curve. Angles are the motors' readings in degrees."""

    motor: str
    positions: np.ndarray  # of that motor, for each frame
    angles: dict[str, float]  # of all motors; the mean for the rocking one
    energy_kev: float
    distance_mm: float
    flux: np.ndarray  # the beam on each frame, about 1

    @property
    def step(self) -> float:
        """The usual step, with its sign."""
        return float(np.median(np.diff(self.positions)))


def rocking_curve(
    scan: ScanSettings, instrument: Instrument, header: Header, frames: int, warnings: list[str]
) -> Rocking:
    """The readings for a stack of this many frames. An aborted scan may use fewer."""
    points = _points(header, frames, warnings)
    angles = motor_angles(instrument, header, points, scan)
    motor = rocking_motor(instrument, header, angles)
    steps = abs(np.diff(angles[motor]))
    if frames > points and steps.max() > 1.5 * np.median(steps):
        raise MrbcdiError(
            f"{header.where}: has {frames} frames for {points} rows, and {motor} jumps after point "
            f"{steps.argmax()}. A row seems to be lost, so the frames cannot be paired with their angles."
        )
    energy = scan.energy or _fixed(header, instrument.energy_motors, "energy")
    distance = (
        scan.distance_mm or header.distance_mm or _fixed(header, instrument.distance_motors, "distance_mm")
    )
    try:
        energy, distance = in_kev(energy), in_mm(distance)
    except ValueError as error:
        raise MrbcdiError(
            f"{header.where}: {error}. The config's energy and distance_mm override the file."
        ) from error
    means = {name: float(values.mean()) for name, values in angles.items()}
    return Rocking(
        motor, angles[motor], means, energy, distance, _flux(scan, instrument, header, points, warnings)
    )


def motor_angles(
    instrument: Instrument, header: Header, points: int, scan: ScanSettings | None = None
) -> dict[str, np.ndarray]:
    """Each circle's reading at each point."""
    angles = {}
    for motor, circle in instrument.circles.items():
        typed = scan.angles.get(motor) if scan else None
        if isinstance(typed, Sweep):
            values = typed.start + typed.step * np.arange(points)
        elif typed is not None:
            values = np.array(typed, float)
            if values.ndim and len(values) != points:
                raise MrbcdiError(
                    f"{header.where}: angles.{motor} has {len(values)} values for {points} frames"
                )
        elif (reading := header.reading(circle.names)) is not None:
            values = reading
        elif circle.default is not None:
            values = np.array(circle.default)
        else:
            raise MrbcdiError(
                f"{header.where}: has no motor {motor}. Check beamline, or give angles.{motor}."
            )
        angles[motor] = _each_point(values, points)
        if len(unknown := np.flatnonzero(~np.isfinite(angles[motor]))):
            raise MrbcdiError(
                f"{header.where}: {motor} has no value at point {listed(unknown)}. Give angles.{motor}."
            )
    return angles


def rocking_motor(instrument: Instrument, header: Header, angles: dict[str, np.ndarray]) -> str:
    """The one sample circle that moves, and that one way."""
    refusal = f"{header.where}: " + (f"`{header.command}` is " if header.command else "") + "no rocking curve"
    travel = {motor: float(np.ptp(values)) for motor, values in angles.items()}
    moving = [motor for motor in travel if travel[motor] > max(STILL_DEGREES, 0.02 * max(travel.values()))]
    circles = [circle.motor for circle in instrument.sample_circles]
    if len(moving) != 1 or moving[0] not in circles:
        raise MrbcdiError(
            f"{refusal}: exactly one of {', '.join(circles)} must move, "
            f"and here it is {' and '.join(moving) or 'none'}"
        )
    steps = np.diff(angles[moving[0]])
    if len(wrong := np.flatnonzero(steps * np.median(steps) <= 0) + 1):
        raise MrbcdiError(f"{refusal}: {moving[0]} stops or turns back at point {listed(wrong)}")
    return moving[0]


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


def _each_point(values: np.ndarray, points: int) -> np.ndarray:
    """The columns of an aborted scan may differ in length."""
    return np.r_[values, np.full(points, np.nan)][:points] if values.ndim else np.full(points, values)


def _fixed(header: Header, names: tuple[str, ...], key: str) -> float:
    values = header.reading(names)
    if values is None:
        raise MrbcdiError(f"{header.where}: has no motor {' or '.join(names) or 'for it'}, so give {key}")
    if np.ptp(values) > 1e-3 * abs(values.mean()):
        raise MrbcdiError(f"{header.where}: no rocking curve: {key} changes during the scan")
    return float(values.mean())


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
        return np.maximum(values / usual, 0)
    return np.ones(points)
