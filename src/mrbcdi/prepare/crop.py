"""The cropping stage: one raw scan to a corrected window about its peak.

Frames are gone through twice, one at a time: all of them to find the peak, then those of the window.
"""

import hashlib
import logging
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..config.instrument import Instrument
from ..config.measured import ScanSettings
from ..config.window import Window
from ..data import Scan
from ..errors import MrbcdiError, listed
from ..provenance import checksum
from ..readers.header import Header
from ..readers.source import open_scan, open_stack
from ..readers.stack import empty_planes
from .chip import saved_region
from .diffractometer import Pose, reciprocal_steps, scattering_vector
from .flux import flashes, is_noise, jumps
from .frames import Frames, prepare_frames
from .noise import in_photons
from .outliers import mask_outliers
from .peak import Peak, block_side, centre_of_mass, strongest, survey_frame
from .rocking import Rocking, rocking_curve
from .window import binned, spans

MIN_SIGNIFICANCE = 10  # standard deviations; the strongest noise in a scan reaches about 6
LOST = 0.02  # of the usual flux: a closed shutter or a lost beam

log = logging.getLogger("mrbcdi")


@dataclass(frozen=True)
class Cropped:
    """A scan before the orientation stage, which gives it its `hkl` and `g`."""

    scan: Scan
    pose: Pose  # at the peak
    details: dict[str, Any]
    warnings: list[str]
    checksums: dict[str, str]  # SHA-256 of what was read, by source


def crop_scan(scan: ScanSettings, instrument: Instrument) -> Cropped:
    """`scan` holds all its own keys, as `Measured.completed` gives it."""
    warnings: list[str] = []
    window = scan.crop or Window()
    with ExitStack() as files:
        header, stack = open_scan(files, scan, instrument)
        rocking = rocking_curve(scan, instrument, header, stack.shape[0], warnings)
        region = saved_region(scan, instrument, header, stack.shape[1:])
        if not (beam := scan.direct_beam or header.direct_beam) or not np.isfinite(beam).all():
            raise MrbcdiError(f"{header.where}: does not hold the direct beam's pixel, so give direct_beam")
        mask = open_stack(files, scan.mask) if scan.mask else None
        frames = prepare_frames(scan, stack, region, rocking.flux, mask, header.saturation)
        log.info("%s: %d frames of %d x %d pixels", header.where, len(rocking.flux), *region.shape)
        rough, frames_checksum = _locate(frames, header, warnings)
        kept = _spans(frames, rough, window, header)
        counts, gain = frames.window(kept)

    outliers = mask_outliers(counts, gain)
    filters = jumps(counts, gain)
    gain *= filters[:, None, None].astype(np.float32)
    if len(changes := np.flatnonzero(np.diff(filters)) + 1):
        factors = ", ".join(f"{filters[i] / filters[i - 1]:.2g} at frame {kept[0][i]}" for i in changes)
        warnings.append(
            f"the flux jumps by a factor of {factors}, as by an unrecorded filter. The fit allows for it."
        )
    # Frames are placed by their angle in units of the usual step, and pixels by their position on the chip.
    along = (rocking.positions - rocking.positions[0]) / rocking.step
    axes = [along[kept[0]], np.array(kept[1], float), np.array(kept[2], float)]
    start = np.array([along[rough[0]], *rough[1:]])
    peak = centre_of_mass(counts, gain, axes, start, (4, 6, 6))
    _judge(peak, axes, outliers, header, warnings)

    from_beam = [float(peak.centre[1 + axis] - region.position(axis, beam[axis])) for axis in (0, 1)]
    pose = _pose(rocking, peak.centre[0], region.name, from_beam)
    q, steps = _basis(instrument, pose, header)
    masked = gain == 0
    gain[masked] = 1
    axes = [axis - centre for axis, centre in zip(axes, peak.centre, strict=True)]
    whole = Scan(scan.label, np.zeros(3), q, q, steps, axes, counts, gain, masked, first_frame=kept[0][0])
    whole = in_photons(whole, warnings)

    saved = [along, region.positions(0), region.positions(1)]
    place = [
        float(np.interp(c, axis, np.arange(len(axis)))) for c, axis in zip(peak.centre, saved, strict=True)
    ]
    details = dict(zip(("peak_frame", "peak_row", "peak_column"), place, strict=True)) | outliers
    details |= {"photons": int(whole.counts.sum(dtype=float)), "masked_percent": float(100 * masked.mean())}
    log.info("peak at frame %.1f, row %.1f, column %.1f; window %s", *place, counts.shape)
    warnings = [f"Scan {scan.label}: {warning}" for warning in warnings]
    for warning in warnings:
        log.warning(warning)
    checksums = {str(path): checksum(path) for path in (scan.dark, scan.whitefield, scan.mask) if path}
    checksums |= {stack.where: frames_checksum} | (
        {} if scan.number is None else {header.where: header.checksum}
    )
    return Cropped(binned(whole, window.bin), pose, details, warnings, checksums)


def _locate(frames: Frames, header: Header, warnings: list[str]) -> tuple[list[int], str]:
    """The peak's frame and rough position, and a checksum of all frames. Bad frames lose their flux."""
    side, digest = block_side((len(frames.flux), *frames.region.shape)), hashlib.sha256()
    blocks = [-(-n // side) for n in frames.region.shape]
    survey, totals = np.zeros((len(frames.flux), *blocks), np.float32), np.zeros(len(frames.flux))
    measured = np.flatnonzero(frames.flux)
    for index in measured:
        raw = frames.stack.frame(int(index))
        digest.update(np.ascontiguousarray(raw).data)
        counts = frames.cleaned(int(index), raw)[0]
        survey[index], totals[index] = survey_frame(counts, side), counts.sum()
        if (index + 1) % 200 == 0 and raw.size > 2**19:
            log.info("read %d of %d frames", index + 1, len(totals))
    if not totals.any():
        raise MrbcdiError(f"{frames.stack.where}: holds no counts above zero outside the mask")
    _screen(frames.flux, totals, survey.sum((1, 2)), warnings)
    measured = np.flatnonzero(frames.flux)
    if len(measured) < 4:
        raise MrbcdiError(f"{header.where}: only frame {listed(measured)} can be used")

    def saved(place: np.ndarray) -> list[int]:
        pixel = np.clip((place[1:] + 0.5) * side, 0, np.array(frames.region.shape) - 1)
        return [int(measured[np.clip(round(place[0]), 0, len(measured) - 1)]), *map(round, pixel.tolist())]

    if frames.scan.peak:
        frame, row, column = frames.scan.peak
    else:
        peak, rival = strongest(survey[measured] / frames.flux[measured, None, None].astype(np.float32))
        frame, row, column = saved(peak.centre)
        if rival is not None:
            warnings.append(
                f"the peak is taken at {[frame, row, column]}, but there is another near {saved(rival)} "
                "(frame, row, column). Mask the stray one under aliens."
            )
    return [frame, frames.region.positions(0)[row], frames.region.positions(1)[column]], digest.hexdigest()


def _screen(flux: np.ndarray, totals: np.ndarray, broad: np.ndarray, warnings: list[str]) -> None:
    """Zero the flux of the frames that cannot be used, in place. `broad` is the totals without spikes."""

    def drop(frames: np.ndarray, why: str) -> None:
        if len(bad := np.flatnonzero(flux)[frames]):
            warnings.append(f"frame {listed(bad)} {why}, and is masked.")
            flux[bad] = 0

    if is_noise(flux * (flux > LOST), totals):
        warnings.append("the counts do not follow the monitor, so it is not used.")
        flux[flux > 0] = 1
    drop(flux[flux > 0] < LOST, "had no beam")
    drop(empty_planes(totals[flux > 0]), "holds no counts at all")
    whole, wide = (flashes(sums[flux > 0] / flux[flux > 0]) for sums in (totals, broad))
    drop(np.intersect1d(whole, wide), "is far brighter than its neighbours")


def _spans(frames: Frames, centre: list[int], window: Window, header: Header) -> list[range]:
    rows, columns = frames.region.positions(0), frames.region.positions(1)
    low, high = np.array([[0, rows[0], columns[0]], [len(frames.flux), rows[-1] + 1, columns[-1] + 1]])
    kept = spans(
        (high - low).tolist(), (centre - low).tolist(), window.shape, window.bin, f"{header.where}: crop"
    )
    return [range(span.start + start, span.stop + start) for span, start in zip(kept, low, strict=True)]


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
    if peak.masked > 0.1:
        warnings.append(f"about {peak.masked:.0%} of the peak is masked, so its centre is less sure.")


def _pose(rocking: Rocking, steps: float, detector: str, from_beam: list[float]) -> Pose:
    angles = rocking.angles | {rocking.motor: float(rocking.positions[0] + steps * rocking.step)}
    return Pose(
        angles, rocking.motor, rocking.step, rocking.energy_kev, rocking.distance_mm, detector, from_beam
    )


def _basis(instrument: Instrument, pose: Pose, header: Header) -> tuple[np.ndarray, np.ndarray]:
    """The scattering vector and the steps, if those span three directions."""
    q, steps = scattering_vector(instrument, pose), reciprocal_steps(instrument, pose)
    fullest = np.linalg.norm(q) * np.radians(abs(pose.step_deg)) * np.linalg.norm(steps[:, 1]) ** 2
    if not q.any() or abs(np.linalg.det(steps)) <= 0.01 * fullest:
        raise MrbcdiError(
            f"{header.where}: at these angles, turning {pose.motor} does not move the peak through the "
            "detector. Check the angles and the beamline's axes."
        )
    return q, steps
