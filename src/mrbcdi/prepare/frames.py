"""A scan's frames as counts and gain, with everything known to be bad at zero gain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..config.measured import ScanSettings
from ..errors import MrbcdiError
from ..readers.stack import Stack
from .chip import Region, efficiency, inclusive

KEPT_VOXELS = 2**25  # the frames of a scan up to this size stay in memory once read


@dataclass(frozen=True)
class Frames:
    stack: Stack
    region: Region
    scan: ScanSettings
    efficiency: np.ndarray  # by pixel
    flux: np.ndarray  # by frame
    masks: list[Stack]  # those that differ from frame to frame
    saturation: float

    def cleaned(self, index: int, raw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One frame's counts, zero where they must not be used, and which pixels are good."""
        # Detectors flag a pixel with the largest value of its type.
        flag = np.iinfo(raw.dtype).max if raw.dtype.kind in "iu" else np.finfo(np.float32).max
        counts = raw.astype(np.float32)
        good = (counts >= 0) & (counts < np.float32(min(flag, self.saturation))) & (self.efficiency > 0)
        for box in self.scan.aliens:
            if box.frames is None or box.frames[0] <= index <= box.frames[1]:
                good[inclusive(box.rows), inclusive(box.columns)] = False
        for mask in self.masks:
            good &= self.region.cut(mask.frame(index), mask.where) == 0
        counts[~good] = 0
        return counts, good

    def window(self, spans: Sequence[range]) -> tuple[np.ndarray, np.ndarray]:
        """Counts and gain at these frames, and these positions of rows and columns. Seams have no gain."""
        counts, gain = (np.zeros([len(span) for span in spans], np.float32) for _ in range(2))
        part, places = [], []
        for axis, span in enumerate(spans[1:]):
            positions = self.region.positions(axis)
            part.append(slice(*np.searchsorted(positions, (span.start, span.stop))))
            places.append(positions[part[-1]] - span.start)
        seamless = [len(place) for place in places] == list(counts.shape[1:])
        grid = ... if seamless else np.ix_(*places)
        for slot, index in enumerate(spans[0]):
            if self.flux[index]:
                frame, good = self.cleaned(index, self.stack.frame(index))
                counts[slot][grid] = frame[*part]
                gain[slot][grid] = self.efficiency[*part] * good[*part] * np.float32(self.flux[index])
        return counts, gain


def prepare_frames(
    scan: ScanSettings, stack: Stack, region: Region, flux: np.ndarray, mask: Stack | None, top: float | None
) -> Frames:
    """Gather the corrections, and check the scan's indices against its frames. `top` is the saturation."""
    shape = (len(flux), *region.shape)
    corners = [
        ("aliens", [span[0] if span else 0 for span in (b.frames, b.rows, b.columns)]) for b in scan.aliens
    ]
    corners += [("skip_frames", [index, 0, 0]) for index in scan.skip_frames]
    for key, corner in [*corners, ("peak", list(scan.peak or (0, 0, 0)))]:
        if np.greater_equal(corner, shape).any():
            raise MrbcdiError(
                f"{stack.where}: {key} at {corner} lies outside the frames, rows and columns {shape}"
            )
    pixels, flux, varying = efficiency(region, scan), np.maximum(flux, 1e-9), []
    flux[list(scan.skip_frames)] = 0
    for each in filter(None, (mask, stack.mask)):
        if each.shape[0] == 1:
            bad = region.cut(each.frame(0), each.where) != 0
            if bad.mean() > 0.9:
                raise MrbcdiError(
                    f"{each.where}: masks {bad.mean():.0%} of the pixels. A mask is 0 where they are good."
                )
            pixels[bad] = 0
        elif each.shape[0] == stack.shape[0]:
            varying.append(each)
        else:
            raise MrbcdiError(
                f"{each.where}: the mask has {each.shape[0]} frames, and the scan {stack.shape[0]}"
            )
    if math.prod(shape) <= KEPT_VOXELS:
        stack = replace(stack, read=cache(stack.read))
    limit = min(top or np.inf, region.detector.saturation or np.inf)
    return Frames(stack, region, scan, pixels, flux, varying, limit)
