"""The first pass through a scan's frames: where the peak roughly is, and which frames cannot be used."""

import hashlib
import logging
from typing import NamedTuple

import numpy as np

from ..errors import MrbcdiError, listed
from ..readers.header import Header
from ..readers.stack import empty_planes
from .flux import flashes, is_noise
from .frames import Frames
from .order import refuse_fft_order
from .peak import Rival, block_side, block_sums, strongest, survey_frame, without_steady

LOST = 0.02  # of the usual flux: a closed shutter or a lost beam

log = logging.getLogger("mrbcdi")


class Located(NamedTuple):
    """Places are a frame's index in `Frames`, and a rough position on the chip."""

    peak: list[int]
    rivals: list[Rival]
    checksum: str  # of all frames


def locate(frames: Frames, header: Header, warnings: list[str]) -> Located:
    """Bad frames lose their flux."""
    side, digest = block_side((len(frames.flux), *frames.region.shape)), hashlib.sha256()
    blocks = [-(-n // side) for n in frames.region.shape]
    survey, sums = np.zeros((2, len(frames.flux), *blocks), np.float32)
    measured = np.flatnonzero(frames.flux)
    for index in measured.tolist():
        raw = frames.raw(index)
        digest.update(np.ascontiguousarray(raw).data)
        counts = frames.cleaned(index, raw)[0]
        survey[index], sums[index] = survey_frame(counts, side), block_sums(counts, side)
        if (index + 1) % 200 == 0 and raw.size > 2**19:
            log.info("read %d of %d frames", index + 1, len(sums))
    if not (totals := sums.sum((1, 2), float)).any():
        raise MrbcdiError(f"{frames.stack.where}: holds no counts above zero outside the mask")
    _screen(frames, totals / frames.transmission, survey.sum((1, 2)) / frames.transmission, warnings)
    measured = np.flatnonzero(frames.flux)
    if len(measured) < 4:
        raise MrbcdiError(f"{header.where}: only frame {listed(frames.numbers[measured])} can be used")

    def saved(place: np.ndarray) -> list[int]:
        pixel = np.clip((place[1:] + 0.5) * side, 0, np.array(frames.region.shape) - 1)
        index = measured[np.clip(round(place[0]), 0, len(measured) - 1)]
        return [int(frames.numbers[index]), *map(round, pixel.tolist())]

    def placed(frame: int, row: int, column: int) -> list[int]:
        rows, columns = (frames.region.positions(axis) for axis in (0, 1))
        return [frames.numbers.tolist().index(frame), rows[row], columns[column]]

    if frames.scan.peak:
        return Located(placed(*frames.scan.peak), [], digest.hexdigest())
    beam = frames.beam[measured, None, None].astype(np.float32)
    advice = " If it is as measured, give the scan's peak."
    refuse_fft_order(without_steady(sums[measured] / beam), frames.stack.where, advice)
    peak, rivals = strongest(without_steady(survey[measured] / beam))
    if rivals:
        others = " and ".join(str(saved(rival.place)) for rival in rivals)
        warnings.append(
            f"the peak is taken at {saved(peak.centre)}, but there is another near {others} (frame, row, "
            "column). It is masked as a second crystal's, with its fringes. To choose, and to mask it "
            "yourself or not at all, give the scan's peak."
        )
    rivals = [rival._replace(place=np.array(placed(*saved(rival.place)))) for rival in rivals]
    return Located(placed(*saved(peak.centre)), rivals, digest.hexdigest())


def _screen(frames: Frames, totals: np.ndarray, broad: np.ndarray, warnings: list[str]) -> None:
    """Zero the flux of the frames that cannot be used, in place. `broad` is the totals without spikes."""
    flux = frames.flux

    def drop(which: np.ndarray, why: str) -> None:
        if len(bad := np.flatnonzero(flux)[which]):
            warnings.append(f"frame {listed(frames.numbers[bad])} {why}, and is masked.")
            flux[bad] = 0

    if is_noise(flux * (flux > LOST), totals):
        warnings.append("the counts do not follow the monitor, so it is not used.")
        flux[flux > 0] = 1
    drop(flux[flux > 0] < LOST, "had no beam")
    drop(empty_planes(totals[flux > 0]), "holds no counts at all")
    whole, wide = (flashes(sums[flux > 0] / flux[flux > 0]) for sums in (totals, broad))
    drop(np.intersect1d(whole, wide), "is far brighter than its neighbours")
