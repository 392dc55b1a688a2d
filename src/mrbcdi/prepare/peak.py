"""Finding the Bragg peak: roughly in a whole scan, then its centre of mass in the window."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .signal import filled, flat_background

SURVEY_VOXELS = 2**23  # 32 MB
REACH = 5  # standard deviations, within which the centre of mass is taken: all lobes, and no other peak
VALLEY = 0.02  # of the peak's height. Smoothed over a fringe, the lobes of one crystal are joined above this
RIVAL = 0.1  # of its photons; more than the flare of any facet holds beyond that valley


class Rival(NamedTuple):
    """Another crystal's peak."""

    place: np.ndarray
    share: float  # its photons over those of the strongest


@dataclass(frozen=True)
class Peak:
    """In units of the axes that it was measured on."""

    centre: np.ndarray
    sd: np.ndarray
    significance: float  # the counts above the background, over their noise
    masked: float  # the share of the peak that had to be interpolated


def block_side(shape: tuple[int, ...]) -> int:
    """The pixels along each side of a block in the survey of a scan of this shape."""
    side = max(4, math.ceil(math.sqrt(math.prod(shape) / SURVEY_VOXELS)))
    return max(min(side, min(shape[1:]) // 4), 1)


def block_sums(image: np.ndarray, side: int) -> np.ndarray:
    rows, columns = (-(-n // side) for n in image.shape)
    padded = np.zeros((rows * side, columns * side), np.float32)
    padded[: len(image), : image.shape[1]] = image
    return padded.reshape(rows, side, -1).sum(1).reshape(rows, columns, side).sum(2)


def survey_frame(counts: np.ndarray, side: int) -> np.ndarray:
    """A frame's block sums, without whatever is only one pixel wide."""
    eroded, pairs = np.zeros_like(counts), np.minimum(counts[:-1], counts[1:])
    np.minimum(pairs[:, :-1], pairs[:, 1:], out=eroded[:-1, :-1])
    return block_sums(eroded, side)


def without_steady(survey: np.ndarray) -> np.ndarray:
    """What every frame holds is background or a patch of hot pixels."""
    return np.maximum(survey - np.quantile(survey, 0.25, axis=0, method="lower"), 0)


def strongest(survey: np.ndarray) -> tuple[Peak, list[Rival]]:
    """The reflection with the most counts in a survey, and the other bright ones that lie apart from it."""
    # What one frame alone holds is a flash.
    padded = np.pad(survey, ((1, 1), (0, 0), (0, 0)))
    survey = np.minimum(survey, 10 * np.maximum(padded[:-2], padded[2:]))
    smooth = ndimage.uniform_filter(
        ndimage.uniform_filter(survey, (9, 5, 5), mode="constant"), mode="constant"
    )
    axes = [np.arange(n, dtype=float) for n in survey.shape]
    local = ndimage.uniform_filter(survey, mode="constant")
    local -= np.median(local)
    islands, count = ndimage.label(local > VALLEY * local.max(), np.ones((3, 3, 3)))
    photons = ndimage.sum_labels(local, islands, np.arange(count + 1)) * (np.arange(count + 1) > 0)
    start = np.array(np.unravel_index(smooth.argmax(), smooth.shape))
    own = photons[islands[*start]] or np.inf
    others = [n for n in np.flatnonzero(photons > RIVAL * own) if n != islands[*start]]
    rivals = [Rival(np.array(ndimage.center_of_mass(local, islands, n)), photons[n] / own) for n in others]
    alone = survey * ~np.isin(islands, others)
    return centre_of_mass(alone, np.ones_like(survey), axes, start, (4, 2, 2)), rivals


def centre_of_mass(
    counts: np.ndarray, gain: np.ndarray, axes: list[np.ndarray], start: np.ndarray, least: tuple[int, ...]
) -> Peak:
    """Of the peak at `start`, within a box that moves with the centre and grows with the peak's width.

    So all lobes of a strained or dislocated crystal count, and a reflection that lies apart does not.
    """
    background = flat_background(counts, gain, 4, 0.5)
    centre, reach = np.asarray(start, float), np.asarray(least, float)
    widths = [np.gradient(axis) for axis in axes]
    peak = Peak(centre, reach, 0, 0)
    for _ in range(40):
        # Voxels on the box's faces count in part, so that the result is continuous in the centre.
        shares = [
            ((r - abs(a - c)) / w + 0.5).clip(0, 1)
            for a, w, c, r in zip(axes, widths, centre, reach, strict=True)
        ]
        if not all(share.any() for share in shares):
            break
        box = tuple(slice(index[0], index[-1] + 1) for index in map(np.flatnonzero, shares))
        a, b, c = (
            (share * width)[part].astype(np.float32)
            for share, width, part in zip(shares, widths, box, strict=True)
        )
        mass = filled(counts[box], gain[box], background) * a[:, None, None] * b[:, None] * c
        if (total := mass.sum(dtype=float)) <= 0:
            break
        profiles = [mass.sum(others, dtype=float) / total for others in ((1, 2), (0, 2), (0, 1))]
        offsets = [axis[part] - middle for axis, part, middle in zip(axes, box, centre, strict=True)]
        shift, square = (np.array([p @ x**k for p, x in zip(profiles, offsets, strict=True)]) for k in (1, 2))
        sd = np.sqrt(np.maximum(square - shift**2, 0))
        centre, before = centre + shift, reach
        # A box that overhangs the data on one side would pull the centre to the other.
        room = [min(x - axis[0], axis[-1] - x) + 0.5 for axis, x in zip(axes, centre, strict=True)]
        reach = np.maximum(np.clip(room, REACH * sd / 2, REACH * sd), least)
        noise = np.sqrt(counts[box].sum(dtype=float) + 1)
        peak = Peak(centre, sd, float(total / noise), float(mass[gain[box] == 0].sum() / total))
        if abs(shift).max() < 1e-3 and abs(reach - before).max() < 0.05:
            break
    return peak
