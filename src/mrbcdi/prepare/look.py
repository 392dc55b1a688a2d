"""The frames of a scan as they were saved, with the crop and the reason for every masked count.

All indices are those of the saved frames, as the config takes them, and spans include both ends.
"""

import logging
import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace

import numpy as np

from ..config.instrument import Instrument
from ..config.measured import ScanSettings
from ..data import Experiment, Scan
from ..errors import MrbcdiError
from ..readers.source import open_scan
from ..readers.stack import Stack, flagged, unsigned
from .chip import efficiency, inclusive
from .crop import Progress, crop_repeat
from .frames import Frames
from .peak import block_sums

REASONS = {  # a voxel has the first that applies, and is numbered by it from 1
    "unread": "the frame cannot be read",
    "skipped": "listed in skip_frames",
    "dropped": "a frame without beam, or spoilt; see the warnings",
    "bad": "a gap or bad part of this detector",
    "dark": "bright in the dark image",
    "whitefield": "far too weak or strong in the whitefield",
    "mask": "in a mask, flagged by the detector, or saturated",
    "aliens": "in a box of aliens",
    "pixel": "found bad in every frame, as a hot or dead pixel is",
    "outlier": "found to be a spike, a clipped top, a hole, or under a bright second crystal",
}
WHY = {key: np.uint8(number) for number, key in enumerate(REASONS, 1)}
LEVELS = np.r_[:64, np.geomspace(64, 1e9, 192).round()]  # a count is kept as the nearest, in one byte
MOST_VOXELS = 2**24  # of one scan; all scans of a sample share twice as many

Reader = Callable[[int], tuple[np.ndarray, np.ndarray]]
"""Gives a frame's counts, and for each pixel why it is masked, or 0."""

log = logging.getLogger("mrbcdi")


@dataclass(frozen=True)
class Volume:
    """A part of every frame, summed in square blocks. A block is masked only if all of it is."""

    first: list[int]  # row and column
    side: int  # of a block
    levels: np.ndarray  # indices into `LEVELS`
    why: np.ndarray


@dataclass(frozen=True)
class Look:
    """At one repeat of a scan."""

    name: str
    shape: list[int] = field(default_factory=list)
    volumes: list[Volume] = field(default_factory=list)  # the crop, where that is finer; and the whole frames
    curve: list[float] = field(default_factory=list)  # by frame: the counts within the crop
    masked: list[int] = field(default_factory=list)  # the voxels, by reason
    motor: str = ""
    readings: list[float] = field(default_factory=list)
    crop: list[list[int]] | None = None
    peak: list[float] | None = None
    beam: list[float] | None = None
    warnings: list[str] = field(default_factory=list)
    error: str = ""  # why the scan cannot be cropped


@dataclass(frozen=True)
class Looks:
    repeats: list[Look]


def voxels_for_each(scans: int) -> int:
    return min(MOST_VOXELS, 2 * MOST_VOXELS // scans)


def look_at_raw(scan: ScanSettings, instrument: Instrument, most_voxels: int) -> Looks:
    """`scan` holds all its own keys, as `Measured.completed` gives it."""
    return Looks([_repeat(each, instrument, most_voxels // len(scan.repeats)) for each in scan.repeats])


def look_at_counts(experiment: Experiment) -> list[Looks]:
    """At scans that have no raw frames."""

    def one(scan: Scan) -> Look:
        counts, mask = (np.moveaxis(array, scan.rocking_axis, 0) for array in (scan.counts, scan.mask))
        look, most = Look(scan.name, list(counts.shape)), voxels_for_each(len(experiment.scans))
        return _filled(look, lambda index: (counts[index], mask[index] * WHY["mask"]), most)

    return [Looks([one(scan)]) for scan in experiment.scans]


def _repeat(scan: ScanSettings, instrument: Instrument, most_voxels: int) -> Look:
    progress = Progress()
    look = Look(scan.label, warnings=progress.warnings)
    with ExitStack() as files:
        try:
            details = crop_repeat(files, scan, instrument, progress).details
            look = replace(look, peak=[details[f"peak_{axis}"] for axis in ("frame", "row", "column")])
        except MrbcdiError as error:
            log.warning("%s", error)
            look = replace(look, error=str(error))
        if frames := progress.frames:
            look = _placed(look, frames, progress)
            return _filled(look, _corrected(frames, progress), most_voxels)
        try:
            stack = open_scan(files, scan, instrument)[1]
        except MrbcdiError:  # as the cropping has said
            return look
        return _filled(replace(look, shape=list(stack.shape)), _uncorrected(stack), most_voxels)


def _placed(look: Look, frames: Frames, progress: Progress) -> Look:
    """With the motor, the direct beam and the crop."""
    assert progress.rocking and progress.beam
    region, path, beam = frames.region, progress.rocking.path, []
    for axis, position in enumerate(progress.beam):
        centres, place = region.centres(axis, region.positions(axis)), position / region.binning[axis]
        beyond = place - np.clip(place, centres[0], centres[-1])
        beam.append(float(np.interp(place, centres, np.arange(len(centres))) + beyond))
    shape = [len(frames.flux), *region.shape]
    look = replace(look, shape=shape, motor=path.motor, readings=path.positions.tolist(), beam=beam)
    if not progress.read:
        return look
    numbers, pixels = frames.numbers[progress.read[0]], _saved(frames, progress.read)
    return replace(look, crop=[[int(each.min()), int(each.max())] for each in (numbers, *pixels)])


def _saved(frames: Frames, read: Sequence[range]) -> list[np.ndarray]:
    """The rows and the columns at these positions."""
    return [np.flatnonzero(np.isin(frames.region.positions(axis), read[1 + axis])) for axis in (0, 1)]


def _uncorrected(stack: Stack) -> Reader:
    def read(number: int) -> tuple[np.ndarray, np.ndarray]:
        raw = unsigned(stack.frame(number))
        return np.where(flagged(raw), 0, raw), flagged(raw) * WHY["mask"]

    return read


def _corrected(frames: Frames, progress: Progress) -> Reader:
    scan, region, indices = frames.scan, frames.region, np.argsort(frames.numbers)
    left_out = {"bad": {"dark": None, "whitefield": None}, "dark": {"whitefield": None}, "whitefield": {}}
    steady = [efficiency(region, scan.model_copy(update=keys)) == 0 for keys in left_out.values()]
    of_pixels = np.select(steady, [WHY[key] for key in left_out], np.uint8(0))
    without_boxes = replace(frames, scan=scan.model_copy(update={"aliens": ()}))
    found = _outliers(frames, progress)

    def read(number: int) -> tuple[np.ndarray, np.ndarray]:
        raw = frames.raw(index := int(indices[number]))
        why = found(index)
        for box in scan.aliens:
            if box.frames is None or box.frames[0] <= number <= box.frames[1]:
                why[inclusive(box.rows), inclusive(box.columns)] = WHY["aliens"]
        why[~without_boxes.cleaned(index, raw)[1]] = WHY["mask"]
        np.copyto(why, of_pixels, where=of_pixels > 0)
        if not frames.flux[index]:
            why[:] = WHY["skipped" if number in scan.skip_frames else "dropped"]
        return np.where(flagged(raw), 0, frames.units.photons(raw)), why

    return read


def _outliers(frames: Frames, progress: Progress) -> Callable[[int], np.ndarray]:
    """For a frame, all that the cropping left unused in its window."""
    if progress.read is None or progress.usable is None:
        return lambda _: np.zeros(frames.region.shape, np.uint8)
    window, pixels = progress.read, _saved(frames, progress.read)
    places = [frames.region.positions(axis)[pixels[axis]] - window[1 + axis].start for axis in (0, 1)]
    usable = progress.usable[:, places[0]][:, :, places[1]]
    kinds, box = (
        np.where(usable.any(0), WHY["outlier"], WHY["pixel"]),
        [slice(p[0], p[-1] + 1) for p in pixels],
    )

    def found(index: int) -> np.ndarray:
        why = np.zeros(frames.region.shape, np.uint8)
        if index in window[0]:
            why[*box] = kinds * ~usable[index - window[0].start]
        return why

    return found


def _filled(look: Look, read: Reader, most_voxels: int) -> Look:
    """With its volumes, its rocking curve and its masked voxels, from one pass through the frames."""
    count, *shape = look.shape
    whole = [slice(0, size) for size in shape]
    crop = [slice(first, last + 1) for first, last in look.crop[1:]] if look.crop else whole

    def side(part: list[slice], share: float) -> int:
        return math.ceil(math.sqrt(count * math.prod(s.stop - s.start for s in part) / (share * most_voxels)))

    parts = [(whole, side(whole, 1))]
    if side(crop, 0.8) < side(whole, 1):
        parts = [(crop, side(crop, 0.8)), (whole, side(whole, 0.2))]
    planes, curve, masked = [], [], np.zeros(len(REASONS) + 1, int)
    for number in range(count):
        try:
            counts, why = read(number)
        except MrbcdiError:
            counts, why = np.zeros(shape), np.full(shape, WHY["unread"])
        counts = counts.astype(np.float32).clip(0)
        used = why[*crop] == 0
        curve.append(float(counts[*crop].sum(dtype=float, where=used | ~used.any())))
        masked += np.bincount(why[why > 0], minlength=len(masked))
        planes.append([_in_blocks(counts[*part], why[*part], size) for part, size in parts])
    volumes = [
        Volume([part[0].start, part[1].start], size, *map(np.array, zip(*frames, strict=True)))
        for (part, size), frames in zip(parts, zip(*planes, strict=True), strict=True)
    ]
    return replace(look, volumes=volumes, curve=curve, masked=masked[1:].tolist())


def _in_blocks(counts: np.ndarray, why: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
    if side > 1:
        used = block_sums(why == 0, side) > 0
        counts = np.where(used, block_sums(counts * (why == 0), side), block_sums(counts, side))
        why = why[::side, ::side] * ~used
    levels, high = np.rint(counts.clip(max=64)).astype(np.uint8), counts > 64
    levels[high] = np.searchsorted((LEVELS[1:] + LEVELS[:-1]) / 2, counts[high])
    return levels, why
