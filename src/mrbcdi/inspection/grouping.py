"""A beamtime's scans as series and particles, by where the sample stood and which reflection each passes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..config.instrument import Instrument
from ..errors import MrbcdiError
from ..prepare.beamtime import is_aborted, least_points, pointing
from ..readers.header import Entry

SAME_PLACE_UM = 5  # a judgement; centring a particle again moves it by less, and the next one lies further
SAME_PEAK = 0.02  # of the scattering vector's length, or about a degree
MOST_NAMED = 8  # of the motors that could be a series' axis


@dataclass
class Block:
    key: str  # of the config: series or particles
    numbers: list[int]
    reflections: int = 1
    changing: list[str] = field(default_factory=list)  # the motors that differ between its states


def blocks(rocking: Sequence[Entry], instrument: Instrument) -> list[Block]:
    """Empty if the scans may all be one sample's, or their readings do not tell."""
    scans = [
        entry for entry in {each.number: each for each in rocking}.values() if not is_aborted(entry.header)
    ]
    least = least_points(each.header for each in scans)
    scans = [each for each in scans if each.header.points >= least]
    try:
        q = {scan.number: pointing(scan.header, instrument) for scan in scans}
    except MrbcdiError:
        return []
    units = instrument.position_motors.items()

    def place(scan: Entry) -> np.ndarray:
        return np.array([(scan.header.value([motor]) or 0) * unit for motor, unit in units]) / SAME_PLACE_UM

    def peak(scan: Entry) -> np.ndarray:
        return q[scan.number] / (SAME_PEAK * np.linalg.norm(q[scans[0].number]))

    found, particles = [], dict[int, list[int]]()
    for here in _clusters(scans, place):
        peaks = _clusters(here, peak)
        rounds = {len(each) for each in peaks}
        if rounds == {1}:
            particles.setdefault(len(peaks), []).extend(scan.number for scan in here)
        elif len(peaks) > 1 and _take_turns(here, peaks):
            found.append(_series(here, len(peaks), instrument))
        else:
            found += [_series(each, 1, instrument) for each in peaks if len(each) > 1]
            particles.setdefault(1, []).extend(each[0].number for each in peaks if len(each) == 1)
    found += [Block("particles", numbers, count) for count, numbers in particles.items() if numbers]
    is_one = len(found) == 1 and len(found[0].numbers) == found[0].reflections
    return [] if is_one else found


def _clusters(scans: Sequence[Entry], point: Callable[[Entry], np.ndarray]) -> list[list[Entry]]:
    """Each scan joins the cluster whose latest scan is nearest, if within 1. So a drift is followed."""
    clusters: list[list[Entry]] = []
    for scan in scans:
        apart = [np.linalg.norm(point(scan) - point(each[-1])) for each in clusters]
        if min(apart, default=1) < 1:
            clusters[int(np.argmin(apart))].append(scan)
        else:
            clusters.append([scan])
    return clusters


def _take_turns(scans: list[Entry], peaks: list[list[Entry]]) -> bool:
    """Whether each round of scans has every reflection once. The last round may be unfinished."""
    own = {scan.number: index for index, each in enumerate(peaks) for scan in each}
    order = [own[scan.number] for scan in scans]
    rounds = [order[first : first + len(peaks)] for first in range(0, len(order), len(peaks))]
    return len(order) >= 2 * len(peaks) and all(len(set(each)) == len(each) for each in rounds)


def _series(scans: list[Entry], reflections: int, instrument: Instrument) -> Block:
    firsts = [scan.header for scan in scans[::reflections]]
    others = [name for name in firsts[0].motors if name not in instrument.readings]
    values = {name: tuple(header.motors.get(name) for header in firsts) for name in others}
    # A motor that has two names is listed once.
    changing = {each: name for name, each in values.items() if len(set(each)) > 1}
    ranked = sorted(changing, key=lambda each: -len(set(each)))[:MOST_NAMED]
    return Block("series", [scan.number for scan in scans], reflections, [changing[each] for each in ranked])
