"""A scan's frames as counts and gain, with everything known to be bad at zero gain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..config.measured import ScanSettings
from ..errors import MrbcdiError
from ..readers.stack import Stack, flagged, unsigned
from .chip import Region, efficiency, inclusive
from .rocking import Rocking
from .units import Units

KEPT_VOXELS = 2**25  # the frames of a scan up to this size stay in memory once read


@dataclass(frozen=True)
class Frames:
    """In the order of their angles, which is nearly always that in which they were saved."""

    stack: Stack
    region: Region
    scan: ScanSettings
    efficiency: np.ndarray  # by pixel
    flux: np.ndarray  # by frame
    masks: list[Stack]  # those that differ from frame to frame
    saturation: float
    transmission: np.ndarray  # by frame
    units: Units
    numbers: np.ndarray  # by frame: its saved number

    @property
    def beam(self) -> np.ndarray:
        """On each frame, behind the recorded filters."""
        return self.flux * self.transmission

    def raw(self, index: int) -> np.ndarray:
        return unsigned(self.stack.frame(int(self.numbers[index])))

    def cleaned(self, index: int, raw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One frame's counts, zero where they must not be used, and which pixels are good."""
        counts, number = self.units.photons(raw), int(self.numbers[index])
        good = (counts >= 0) & (raw < self.saturation) & ~flagged(raw) & (self.efficiency > 0)
        for box in self.scan.aliens:
            if box.frames is None or box.frames[0] <= number <= box.frames[1]:
                good[inclusive(box.rows), inclusive(box.columns)] = False
        for mask in self.masks:
            good &= self.region.cut(mask.frame(number), mask.where) == 0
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
                frame, good = self.cleaned(index, self.raw(index))
                counts[slot][grid] = frame[*part]
                gain[slot][grid] = self.efficiency[*part] * good[*part] * np.float32(self.beam[index])
        return counts, gain


def prepare_frames(
    scan: ScanSettings, stack: Stack, region: Region, rocking: Rocking, mask: Stack | None, top: float | None
) -> Frames:
    """Gather the corrections, and check the scan's indices against its frames. `top` is the saturation."""
    shape = (len(rocking.flux), *region.shape)
    corners = [
        ("aliens", [span[0] if span else 0 for span in (b.frames, b.rows, b.columns)]) for b in scan.aliens
    ]
    corners += [("skip_frames", [index, 0, 0]) for index in scan.skip_frames]
    for key, corner in [*corners, ("peak", list(scan.peak or (0, 0, 0)))]:
        if np.greater_equal(corner, shape).any():
            raise MrbcdiError(
                f"{stack.where}: {key} at {corner} lies outside the frames, rows and columns {shape}"
            )
    pixels, flux, varying = efficiency(region, scan), rocking.flux.copy(), []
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
    limit = min(top if top and top > 0 else np.inf, region.detector.saturation or np.inf)
    order = np.argsort(rocking.path.along)
    return Frames(
        stack,
        region,
        scan,
        pixels,
        flux[order],
        varying,
        limit,
        rocking.transmission[order],
        Units(scan.counts_per_photon or 1, scan.pedestal),
        order,
    )
