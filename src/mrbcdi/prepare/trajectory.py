"""The path of a scan: which motor leads it, where each frame lies along that, and what follows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from ..config.instrument import Instrument
from ..errors import MrbcdiError, listed
from ..readers.header import Header
from .diffractometer import ENERGY

STILL_DEGREES = 1e-3  # a motor that moves less than this is at rest
STILL_ENERGY = 1e-3  # the same, of the energy itself
ADVANCE = 0.05  # of the mean step; a reading that gains less has stalled
MOST_MISPLACED = 1 / 3  # of the frames; with more that have no place, it is another kind of scan
FEWEST_FRESH = 0.45  # of the readings; every second one may be stale
APART = 1e-3  # of a step, by which frames at the very same angle are placed apart

Roughness = Callable[[np.ndarray], float]
"""How badly the frames would follow each other, if they lay at these positions."""


@dataclass(frozen=True)
class Trajectory:
    motor: str  # the energy if it changes, or else the sample circle that turns furthest
    positions: np.ndarray  # its value for each frame
    stalled: np.ndarray  # the frames whose reading was stale, and whose position is interpolated
    lost: np.ndarray  # the frames whose position is unknown
    others: dict[str, Polynomial]  # the other readings, as functions of `along`

    @property
    def step(self) -> float:
        """The usual step, with its sign."""
        steps = np.diff(self.positions)
        if (steps > 0).all() or (steps < 0).all():
            return float(np.median(steps))
        return float(np.copysign(np.ptp(self.positions) / len(steps), steps.sum()))

    @property
    def along(self) -> np.ndarray:
        """Each frame's place, in usual steps from the first."""
        along = (self.positions - self.positions[0]) / self.step
        order, least = np.argsort(along, kind="stable"), APART * np.arange(len(along))
        along[order] += np.maximum.accumulate(along[order] - least) - (along[order] - least)
        return along


def trajectory(
    instrument: Instrument,
    header: Header,
    readings: dict[str, np.ndarray],
    roughness: Roughness | None = None,
) -> Trajectory:
    """From each motor's reading, and the energy's, at each point.

    Readings out of order may be true, or the motor went on and was misread. Only the counts can tell.
    """
    refusal = f"{header.where}: " + (f"`{header.command}` is " if header.command else "") + "no rocking curve"
    # A change of the energy by 1% moves the peak about as far as a turn by 1% of a radian.
    degrees = dict.fromkeys(readings, 1.0) | {ENERGY: float(np.degrees(1 / readings[ENERGY].mean()))}
    travel = {name: float(np.ptp(values)) * degrees[name] for name, values in readings.items()}
    still = dict.fromkeys(travel, max(STILL_DEGREES, 0.005 * max(travel.values())))
    moving = [name for name in travel if travel[name] > (still | {ENERGY: np.degrees(STILL_ENERGY)})[name]]
    circles = [circle.motor for circle in instrument.sample_circles]
    if not (leads := [name for name in moving if name in (*circles, ENERGY)]):
        raise MrbcdiError(
            f"{refusal}: the energy or one of {', '.join(circles)} must move, "
            f"and here it is {' and '.join(moving) or 'none'}"
        )
    motor = ENERGY if ENERGY in leads else max(leads, key=travel.__getitem__)
    positions, fresh, lost = _advancing(readings[motor])
    if "mesh" in header.command.partition(" ")[0]:
        raise MrbcdiError(f"{refusal}, but a mesh")
    in_doubt = np.diff(readings[motor])[~fresh[1:]].any()  # a mere repeat is stale
    if in_doubt and roughness and roughness(readings[motor]) < roughness(positions):
        positions, fresh, lost = readings[motor], np.ones_like(fresh), np.zeros_like(lost)
    if lost.mean() > MOST_MISPLACED or fresh.mean() < FEWEST_FRESH:
        raise MrbcdiError(f"{refusal}: {motor} stops or turns back at point {listed(np.flatnonzero(~fresh))}")
    path = Trajectory(motor, positions, np.flatnonzero(~fresh & ~lost), np.flatnonzero(lost), {})
    for name in [name for name in readings if name != motor]:
        along, values = path.along[fresh], readings[name][fresh]
        path.others[name] = Polynomial.fit(along, values, 2) if name in moving else Polynomial(values.mean())
        # The median passes over a stale reading, and the rest is far below a step if it follows smoothly.
        off = np.median(abs(path.others[name](along) - values)) * degrees[name]
        if name in moving and off > max(STILL_DEGREES, abs(path.step) * degrees[motor] / 2):
            raise MrbcdiError(f"{refusal}: {name} does not move steadily with {motor}")
    return path


def _advancing(readings: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Positions that only go one way; which are readings; and which are unknown.

    A continuous scan's frames are evenly timed. So where the readings stall and then catch up, the frames lie
    evenly between. Where they do not catch up, the motor itself may have stopped.
    """
    points = np.arange(len(readings))
    mean_step = (readings[np.abs(readings - readings[0]).argmax()] - readings[0]) / points[-1]
    kept, steps = [0], np.r_[readings, readings[-1]] / mean_step
    for point in points[1:]:
        leaps = steps[kept[-1]] + ADVANCE < steps[point + 1] < steps[point] - 0.5  # ahead of the next reading
        if steps[point] - steps[kept[-1]] > ADVANCE and not leaps:
            kept.append(int(point))
    step, fresh = np.median(np.diff(readings[kept]) / np.diff(kept)), np.isin(points, kept)
    positions = np.interp(points, kept, readings[kept]) + step * (points - kept[-1]).clip(0)
    behind = np.r_[np.diff(kept) - np.diff(readings[kept]) / step > 0.5, True]
    return positions, fresh, ~fresh & behind[np.cumsum(fresh) - 1]
