"""The cropping stage: one raw scan to a corrected window about its peak.

Frames are gone through twice, one at a time: all of them to find the peak, then those of the window.
"""

import logging
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..config.instrument import Instrument
from ..config.measured import ScanSettings
from ..config.window import Window
from ..data import Scan
from ..errors import MrbcdiError
from ..provenance import checksum
from ..readers.header import Header
from ..readers.source import open_scan, open_stack
from .band import about
from .chip import chip_under, saved_region
from .damage import MISUSES, find_seam, is_uneven, is_wrapped, whitefield_power
from .diffractometer import Pose, reciprocal_steps, scattering_vector
from .flux import jumps
from .frames import Frames, prepare_frames
from .noise import in_photons
from .order import roughness_of
from .outliers import mask_outliers
from .peak import Peak, centre_of_mass
from .repeats import with_repeat
from .rocking import Rocking, distance, rocking_curve
from .shear import slid, slides, whole_drift
from .skirt import under_skirt
from .survey import Located, locate
from .units import Units, are_square_roots, measure_units
from .window import binned, spans

MIN_SIGNIFICANCE = 10  # standard deviations; the strongest noise in a scan reaches about 6
FOR_UNITS = Window(shape=(96, 96, 96))
NEAR, TOP = (64, 112, 112), (32, 32, 32)  # the voxels about the peak in which damage is looked for

log = logging.getLogger("mrbcdi")


@dataclass(frozen=True)
class Cropped:
    """A scan before the orientation stage, which gives it its `hkl` and `g`."""

    scan: Scan
    pose: Pose  # at the peak
    details: dict[str, Any]
    warnings: list[str]
    checksums: dict[str, str]  # SHA-256 of what was read, by source


@dataclass
class Progress:
    """What the cropping of one repeat has found so far. `look` shows it, also where the cropping fails."""

    warnings: list[str] = field(default_factory=list)
    rocking: Rocking | None = None
    frames: Frames | None = None
    beam: list[float] | None = None  # the direct beam's position, as `Region.position` counts
    read: list[range] | None = None  # the window's frames, in the order of `frames`, and its positions
    usable: np.ndarray | None = None  # in that window, once the outliers are masked


def crop_scan(scan: ScanSettings, instrument: Instrument) -> Cropped:
    """`scan` holds all its own keys, as `Measured.completed` gives it."""
    first, *others = scan.repeats
    crop = _cropped(first, instrument)
    total, warnings = replace(crop.scan, name=scan.label), list(crop.warnings)
    for other in others:
        repeat, notes = _cropped(other, instrument), list[str]()
        total = with_repeat(total, repeat.scan, f"Scan {other.label}", notes)
        warnings += repeat.warnings + [f"Scan {scan.label}: {note}" for note in notes]
        crop.checksums.update(repeat.checksums)
    for warning in warnings:
        log.warning(warning)
    counted = {
        "photons": int(total.counts.sum(dtype=float)),
        "masked_percent": float(100 * total.mask.mean()),
    }
    total = binned(total, (scan.crop or Window()).bin)
    return replace(crop, scan=total, details=crop.details | counted, warnings=warnings)


def _cropped(scan: ScanSettings, instrument: Instrument) -> Cropped:
    with ExitStack() as files:
        return crop_repeat(files, scan, instrument, Progress())


def crop_repeat(files: ExitStack, scan: ScanSettings, instrument: Instrument, progress: Progress) -> Cropped:
    """One repeat, unbinned. What it opens stays open as long as `files`."""
    warnings, window = progress.warnings, scan.crop or Window()
    header, stack = open_scan(files, scan, instrument)
    roughness = roughness_of(stack, scan.skip_frames)
    rocking = rocking_curve(scan, instrument, header, stack.shape[0], warnings, roughness)
    warnings += filter(None, [stack.doubt])
    if stack.burst > 1:
        warnings.append(f"has {stack.burst} frames for each point, which are summed.")
    region = saved_region(scan, instrument, header, stack.shape[1:])
    if not (beam := scan.direct_beam or header.direct_beam(instrument.calibration)):
        raise MrbcdiError(f"{header.where}: does not hold the direct beam's pixel, so give direct_beam")
    mm, along = distance(instrument, header, region.name, scan), np.sort(rocking.path.along)
    mask = open_stack(files, scan.mask) if scan.mask else None
    top = header.value(instrument.calibration.saturation)
    frames = prepare_frames(scan, stack, region, rocking, mask and (mask.mask or mask), top)
    log.info("%s: %d frames of %d x %d pixels", header.where, len(along), *region.shape)
    progress.rocking, progress.frames = rocking, frames
    progress.beam = origin = [float(region.position(axis, beam[axis])) for axis in (0, 1)]
    frames, (rough, rivals, frames_checksum) = _surveyed(frames, header, warnings)

    def pose_at(place: np.ndarray) -> Pose:
        pixel = place[1:] * region.binning - origin
        return rocking.pose(place[0], mm, region.name, pixel.tolist())

    # Frames are placed by their angle in units of the usual step, and pixels by their place on the chip.
    start, binning = np.array([along[rough[0]], *rough[1:]]), [1, *region.binning]
    kept, drift = _spans(frames, rough, window, header), np.zeros(2, int)
    if pose_at(start).moves:
        drift = whole_drift(reciprocal_steps(instrument, pose_at(start)) * binning)
    shifts, unmoved = slides(drift, along[kept[0]], start[0], warnings)
    kept = _spans(frames, rough, window, header, shifts)
    read = [kept[0], *(_swept(frames, axis, kept[1 + axis], shifts[:, axis]) for axis in (0, 1))]
    counts, gain = frames.window(read)

    numbers = frames.numbers[kept[0]]
    outliers = mask_outliers(counts, gain)
    for (frame, *pixel), share in rivals:
        places = [along[read[0]], np.array(read[1]), np.array(read[2])]
        steps = reciprocal_steps(instrument, pose_at(start)) * binning
        spoilt = under_skirt(places, steps, start, np.array([along[frame], *pixel]), share)
        counts[spoilt], gain[spoilt] = 0, 0
    progress.frames, progress.read, progress.usable = frames, read, gain > 0
    on_chip = about(counts.shape, tuple(np.subtract(rough, [span.start for span in read])), NEAR)
    power = 1
    if scan.whitefield:
        white = (gain / frames.beam[kept[0], None, None].clip(1e-30).astype(np.float32)).max(0)
        if (power := whitefield_power(counts[on_chip], gain[on_chip], white[on_chip[1:]])) != 1:
            gain /= np.where(white > 0, white, 1) ** (1 - power)
            warnings.append(MISUSES[power])
    unslid = counts[on_chip], gain[on_chip]
    if drift.any():
        firsts = shifts + [kept[axis].start - read[axis].start for axis in (1, 2)]
        counts, gain = (slid(array, firsts, [len(span) for span in kept[1:]]) for array in (counts, gain))
    filters = jumps(counts, gain, along[kept[0]])
    gain *= filters[:, None, None].astype(np.float32)
    if len(changes := np.flatnonzero(np.diff(filters)) + 1):
        factors = ", ".join(f"{filters[i] / filters[i - 1]:.2g} at frame {numbers[i]}" for i in changes)
        warnings.append(
            f"the flux jumps by a factor of {factors}, as by an unrecorded filter. The fit allows for it."
        )
    axes = [along[kept[0]], region.centres(0, kept[1]), region.centres(1, kept[2])]
    peak = centre_of_mass(counts, gain, axes, start, (4, 6, 6))
    _judge(peak, axes, outliers, header, warnings)
    near = about(counts.shape, tuple(np.subtract(rough, [span.start for span in kept])), TOP)
    _refuse_wrapped(counts[near], gain[near], stack.where)
    _check_pixels(*unslid, [span[part] for span, part in zip(read, on_chip, strict=True)], frames, warnings)

    # The pixel that the peak is on, in frames that are not slid.
    centre = peak.centre + np.r_[0, drift] * (peak.centre[0] - unmoved)
    pose = replace(pose_at(centre), shear=(drift * region.binning).tolist())
    q, steps = _basis(instrument, pose, header)
    masked = gain == 0
    gain[masked] = 1
    axes = [axis - middle for axis, middle in zip(axes, peak.centre, strict=True)]
    whole = Scan(scan.label, np.zeros(3), q, q, steps * binning, axes, counts, gain, masked, binning)
    moved = numbers.tolist() if (np.diff(numbers) != 1).any() else None
    chip = chip_under(region, frames.efficiency, power, beam, kept[1:], shifts)
    whole = replace(whole, first_frame=int(numbers.min()), frame_numbers=moved, chip=chip)
    whole = whole if scan.counts_per_photon else in_photons(whole, warnings)

    saved = [along, *(region.centres(axis, region.positions(axis)) for axis in (0, 1))]
    place = [float(np.interp(c, axis, np.arange(len(axis)))) for c, axis in zip(centre, saved, strict=True)]
    place[0] += int(frames.numbers[round(place[0])]) - round(place[0])
    details: dict[str, Any] = dict(zip(("peak_frame", "peak_row", "peak_column"), place, strict=True))
    details |= outliers
    for axis, name in enumerate(("crop_rows", "crop_columns")):
        ends = np.searchsorted(region.positions(axis), (read[1 + axis].start, read[1 + axis].stop))
        details[name] = (ends - (0, 1)).tolist()
    log.info("peak at frame %.1f, row %.1f, column %.1f; window %s", *place, counts.shape)
    checksums = {str(path): checksum(path) for path in (scan.dark, scan.whitefield, scan.mask) if path}
    checksums |= {stack.where: frames_checksum} | (
        {} if scan.number is None else {header.where: header.checksum}
    )
    return Cropped(whole, pose, details, [f"Scan {scan.label}: {each}" for each in warnings], checksums)


def _surveyed(frames: Frames, header: Header, warnings: list[str]) -> tuple[Frames, Located]:
    """The frames in photons, and what `locate` gives. It judges in photons, so other units need it twice."""
    scan, notes, flux = frames.scan, list[str](), frames.flux.copy()
    found = locate(frames, header, notes)
    if scan.counts_per_photon is None or scan.pedestal is None:
        readings, gain = replace(frames, units=Units()).window(_spans(frames, found.peak, FOR_UNITS, header))
        if are_square_roots(readings):
            raise MrbcdiError(f"{frames.stack.where}: holds the square roots of counts. Give the counts.")
        units = measure_units(readings, gain, scan.counts_per_photon, scan.pedestal)
        if units != frames.units:
            above = "" if units.pedestal is None else f" above a pedestal of {units.pedestal:.4g}"
            notes = [
                f"its counts are not photons: by the noise, one gives {units.per_photon:.3g}{above}. "
                "They are converted. If you know better, set counts_per_photon and pedestal."
            ]
            frames = replace(frames, flux=flux, units=units)
            found = locate(frames, header, notes)
    warnings += notes
    return frames, found


def _spans(
    frames: Frames, centre: list[int], window: Window, header: Header, shifts: np.ndarray | None = None
) -> list[range]:
    """The window's frames and positions. Slid by `shifts`, the frames together cover more than one does."""
    rows, columns = frames.region.positions(0), frames.region.positions(1)
    low, high = np.array([[0, rows[0], columns[0]], [len(frames.flux), rows[-1] + 1, columns[-1] + 1]])
    if shifts is not None:
        low[1:], high[1:] = low[1:] - shifts.max(0), high[1:] - shifts.min(0)
    kept = spans(
        (high - low).tolist(), (centre - low).tolist(), window.shape, window.bin, f"{header.where}: crop"
    )
    return [range(span.start + start, span.stop + start) for span, start in zip(kept, low, strict=True)]


def _swept(frames: Frames, axis: int, span: range, shifts: np.ndarray) -> range:
    """The positions on the chip that a sliding window passes over."""
    positions = frames.region.positions(axis)
    return range(
        max(span.start + shifts.min(), positions[0]), min(span.stop + shifts.max(), positions[-1] + 1)
    )


def _judge(
    peak: Peak, axes: list[np.ndarray], outliers: dict[str, int], header: Header, warnings: list[str]
) -> None:
    if peak.significance < MIN_SIGNIFICANCE:
        raise MrbcdiError(
            f"{header.where}: no Bragg peak stands out from the background. Check number, peak and mask."
        )
    for name, axis, centre, sd in zip(("frames", "rows", "columns"), axes, peak.centre, peak.sd, strict=True):
        if (margin := min(centre - axis[0], axis[-1] - centre)) < 3 * sd + 2:
            warnings.append(
                f"the peak lies {margin:.0f} {name} from the edge of the data. Part of the pattern "
                "is cut off, which shifts the peak's centre and lowers the resolution."
            )
    if outliers["clipped"]:
        warnings.append(f"the detector saturated in {outliers['clipped']} voxels, which are masked.")
    if outliers["lost_voxels"]:
        warnings.append(
            f"{outliers['lost_voxels']} voxels lie in rectangles of zeros that cut through the pattern, as a "
            "gap or a frame's lost part leaves. They are masked."
        )
    if peak.masked > 0.1:
        warnings.append(f"about {peak.masked:.0%} of the peak is masked, so its centre is less sure.")


def _refuse_wrapped(counts: np.ndarray, gain: np.ndarray, where: str) -> None:
    if is_wrapped(counts, gain):
        raise MrbcdiError(
            f"{where}: at the top of the peak, the counts fall from {counts.max():.0f} to little within a "
            "pixel, as when a counter or an integer type overflows and wraps. Give frames that were saved "
            "with more bits, or mask the top of the peak under aliens."
        )


def _check_pixels(
    counts: np.ndarray, gain: np.ndarray, spans: list[range], frames: Frames, warnings: list[str]
) -> None:
    """The flat field and the seams, from the part of the chip at these positions."""
    if uneven := is_uneven(counts, gain):
        advice = (
            "Is whitefield theirs, at this energy?" if frames.scan.whitefield else "Give it as whitefield."
        )
        warnings.append(
            "neighbouring pixels differ more than any diffraction pattern does, so their flat field is "
            f"not corrected. The fit can make up for only a part of that. {advice}"
        )
    for axis, name in enumerate(("row", "column")):
        if (after := find_seam(counts, gain, axis + 1, 0.1 if uneven else 0.01)) is not None:
            saved = np.searchsorted(frames.region.positions(axis), spans[axis + 1][after])
            raise MrbcdiError(
                f"{frames.stack.where}: the pattern breaks near {name} {saved}, as where the frames leave "
                f"out a seam between two chips. Check origin, or add it to {name}_seams of the beamline's "
                f"detector. To do without it, mask the {name}s from there to the edge under aliens."
            )


def _basis(instrument: Instrument, pose: Pose, header: Header) -> tuple[np.ndarray, np.ndarray]:
    """The scattering vector and the steps, if those span three directions."""
    q, steps = scattering_vector(instrument, pose), reciprocal_steps(instrument, pose)
    frame = max(np.linalg.norm(q) * np.radians(abs(pose.step_deg)), np.linalg.norm(steps[:, 0]))
    if not q.any() or abs(np.linalg.det(steps)) <= 0.01 * frame * np.linalg.norm(steps[:, 1]) ** 2:
        raise MrbcdiError(
            f"{header.where}: at these angles, turning {pose.motor} does not move the peak through the "
            "detector. Check the angles and the beamline's axes."
        )
    return q, steps
