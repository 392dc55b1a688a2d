"""Whether the scans would agree better with some of the beamline's axes reversed.

A wrong circle moves the peaks, and spoils the indexing. A mirrored detector hardly does. But each facet sends
a flare along its normal from every peak, whatever the strain, and in the sample frame those must coincide.
"""

import json
from collections.abc import Callable, Iterator
from itertools import combinations
from typing import Any

import numpy as np

from ..config.base import merged
from ..config.detector import opposite
from ..config.instrument import Instrument
from ..data import Scan
from .diffractometer import Pose, reciprocal_steps
from .signal import flat_background

REACH, BRIGHTEST = 40, 3000  # voxels from the peak; and those that are compared
WIDTH = np.radians(9)  # of a flare, as it is compared
ALIKE, BETTER = 0.5, 0.25  # correlations of the flares: the least for agreement, and the gain that is clear

Change = dict[str, Any]
"""Keys of the config's `beamline`."""


def fitting_change(
    instrument: Instrument, scans: list[Scan], poses: list[Pose], indexes: Callable[[Instrument], bool]
) -> str | None:
    """Advice, if other signs index the peaks where these do not, or make the flares agree far better."""
    flares, indexed = [_brightest(scan) for scan in scans], indexes(instrument)

    def agreement(other: Instrument) -> float:
        steps = [
            reciprocal_steps(other, pose) * scan.binning for scan, pose in zip(scans, poses, strict=True)
        ]
        return _agreement(flares, steps)

    given = agreement(instrument)
    if len(scans) < 2 or (indexed and not 0 < abs(given) <= 1 - BETTER):
        return None
    options = []
    for change in _changes(instrument, {pose.detector for pose in poses}):
        other = Instrument.model_validate(merged(instrument.model_dump(), change))
        if indexes(other) and (alike := agreement(other)) > (max(ALIKE, given + BETTER) if indexed else -1):
            options.append((alike, change))
    if not options:
        return None
    best = max(alike for alike, _ in options)
    fitting = [change for alike, change in options if alike > best - BETTER / 3]
    fewest = [change for change in fitting if _size(change) == _size(fitting[0])]
    choices = " or ".join(json.dumps(change).replace('"', "") for change in fewest[:3])
    if indexed:
        return (
            f"The scans disagree on the facets' directions (correlation {given:.2f}), and would agree "
            f"({best:.2f}) with reversed axes. If the fit fails, add to beamline: {choices}."
        )
    return f"The peaks would fit with reversed axes. Add to beamline: {choices}."


def _changes(instrument: Instrument, detectors: set[str]) -> Iterator[Change]:
    """One or two reversals, the single ones first. Rows and columns may also change places."""
    singles: list[Change] = [
        {"axes": {motor: opposite(instrument.axis(circle))}} for motor, circle in instrument.circles.items()
    ]
    used = {name: instrument.detectors[name] for name in sorted(detectors)}
    for key in ("rows", "columns"):
        singles.append({"detectors": {name: {key: opposite(getattr(d, key))} for name, d in used.items()}})
    yield from singles
    yield from (merged(*pair) for pair in combinations(singles, 2))
    for flips in ((0, 0), (0, 1), (1, 0), (1, 1)):
        swapped = {name: (d.columns, d.rows) for name, d in used.items()}
        yield {
            "detectors": {
                name: {
                    k: opposite(a) if f else a
                    for k, a, f in zip(("rows", "columns"), axes, flips, strict=True)
                }
                for name, axes in swapped.items()
            }
        }


def _size(change: Change) -> int:
    return len(change.get("axes", ())) + max(map(len, change.get("detectors", {}).values()), default=0)


def _brightest(scan: Scan) -> tuple[np.ndarray, np.ndarray]:
    """The places and intensities of the voxels that stand out most for their distance from the peak."""
    near = scan.take([np.flatnonzero(np.abs(axis) < REACH) for axis in scan.axes])
    counts, gain = near.unmasked()
    excess = (counts - flat_background(counts, gain) * gain - 2 * np.sqrt(counts)).clip(0) / near.gain
    lit = np.flatnonzero(excess)
    chosen = lit[np.argsort(excess.take(lit) * near.distance().take(lit) ** 3)[-BRIGHTEST:]]
    index = np.unravel_index(chosen, counts.shape)
    return np.column_stack([axis[i] for axis, i in zip(near.axes, index, strict=True)]), excess[index]


def _agreement(flares: list[tuple[np.ndarray, np.ndarray]], steps: list[np.ndarray]) -> float:
    """The mean correlation, over all directions, between the flares of two scans."""
    turns, height = np.pi * (3 - np.sqrt(5)) * np.arange(300), np.linspace(0, 1, 300)
    directions = np.array([*np.sqrt(1 - height**2) * [np.cos(turns), np.sin(turns)], height], np.float32)
    maps = []
    for (places, intensity), basis in zip(flares, steps, strict=True):
        q = (places @ basis.T).astype(np.float32)
        length = np.linalg.norm(q, axis=1).clip(1e-9)
        flare = (
            intensity * length**2 @ np.exp((abs(q @ directions) / length[:, None] - 1) / np.float32(WIDTH**2))
        )
        maps.append((flare - flare.mean()) / (flare.std() or 1))
    return float(np.mean([np.mean(a * b) for a, b in combinations(maps, 2)] or [1]))
