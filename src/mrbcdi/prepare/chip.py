"""The saved region of a detector: where its pixels truly lie, which are bad, and how efficient they are."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..config.detector import Detector
from ..config.instrument import Instrument
from ..config.measured import ScanSettings
from ..data import Chip
from ..errors import MrbcdiError
from ..provenance import digest
from ..readers.header import Header
from ..readers.source import read_image

DARK_LIMIT = 1  # a sound counting pixel records at most a stray photon without beam
EFFICIENCY_RANGE = (0.25, 4)  # of the median; a pixel beyond it is faulty, not just uneven


@dataclass(frozen=True)
class Region:
    """The part of a chip that the frames hold."""

    name: str
    detector: Detector
    chip: tuple[int, ...]
    origin: tuple[int, ...]
    shape: tuple[int, ...]  # of the saved frames
    binning: tuple[int, ...]

    def position(self, axis: int, index: np.ndarray | float) -> np.ndarray:
        """Where an index of the chip lies, in pixels, once the seams are counted."""
        seams = (self.detector.row_seams, self.detector.column_seams)[axis]
        return np.asarray(index) + sum(width * (np.asarray(index) > after - 0.5) for after, width in seams)

    def positions(self, axis: int) -> np.ndarray:
        """The position of each saved row, or each saved column, in whole saved pixels."""
        return self._starts(axis) // self.binning[axis]

    def centres(self, axis: int, positions: range | np.ndarray) -> np.ndarray:
        """Where these truly lie, in saved pixels. A seam need not be a whole number of bins wide."""
        size = self.binning[axis]
        excess = (self._starts(axis) % size + (size - 1) / 2) / size
        return np.asarray(positions) + np.interp(positions, self.positions(axis), excess)

    def _starts(self, axis: int) -> np.ndarray:
        return self.position(axis, self.origin[axis] + self.binning[axis] * np.arange(self.shape[axis]))

    def cut(self, image: np.ndarray, where: Path | str, binned: Callable = np.max) -> np.ndarray:
        """The saved part of an image of the whole chip. An image of the saved part is returned as it is."""
        if image.shape == self.shape:
            return image
        if image.shape != self.chip:
            raise MrbcdiError(
                f"{where}: has shape {image.shape}, but the frames have {self.shape} and the chip {self.chip}"
            )
        part = image[*map(slice, self.origin, self.origin + np.multiply(self.shape, self.binning))]
        return binned(part.reshape(self.shape[0], self.binning[0], self.shape[1], -1), axis=(1, 3))


def saved_region(
    scan: ScanSettings, instrument: Instrument, header: Header, shape: tuple[int, ...]
) -> Region:
    known, binning, saved = instrument.detectors, scan.binning or (1, 1), shape
    shape = (saved[0] * binning[0], saved[1] * binning[1])
    fitting = [name for name in known if known[name].shape == shape and not header.region] or list(known)
    name = scan.detector or header.detector or (fitting[0] if len(fitting) == 1 else None)
    if name is None or name not in known:
        found = f"names the unknown detector {name}" if name else "does not name its detector"
        raise MrbcdiError(f"{header.where}: {found}. Set detector to one of: {', '.join(known)}")
    detector = known[name]
    if scan.origin:
        origin = scan.origin
    elif header.region and header.region[2:] == shape and shape != detector.shape:
        origin = header.region[:2]
    elif detector.shape in (None, shape):
        origin = (0, 0)
    else:
        raise MrbcdiError(
            f"{header.where}: the frames have shape {saved} and {name} has {detector.shape}, but the header "
            "gives no region of that size. Set origin to the chip's row and column where the frames begin, "
            "or binning if pixels were binned on the chip."
        )
    end = (origin[0] + shape[0], origin[1] + shape[1])
    chip = detector.shape or end
    if end[0] > chip[0] or end[1] > chip[1]:
        raise MrbcdiError(
            f"{header.where}: frames of shape {shape} from origin {origin} overrun {name}, {chip}"
        )
    return Region(name, detector, chip, origin, saved, binning)


def efficiency(region: Region, scan: ScanSettings) -> np.ndarray:
    """Each saved pixel's efficiency, about 1, and zero for the bad ones."""
    chip = np.ones(region.chip, np.float32)
    for patch in region.detector.bad:
        chip[inclusive(patch.rows), inclusive(patch.columns)] = 0
    values = region.cut(chip, region.name, np.min).copy()
    if scan.dark:
        dark = ~(region.cut(read_image(scan.dark), scan.dark) <= DARK_LIMIT)
        if dark.mean() > 0.5:
            raise MrbcdiError(
                f"{scan.dark}: {dark.mean():.0%} of its pixels are above {DARK_LIMIT}. Is it a dark image?"
            )
        values[dark] = 0
    if scan.whitefield:
        white = np.nan_to_num(region.cut(read_image(scan.whitefield), scan.whitefield, np.mean).astype(float))
        if (white > 0).mean() < 0.5:
            raise MrbcdiError(
                f"{scan.whitefield}: most of its pixels are not above zero. Is it a whitefield?"
            )
        white /= np.median(white[white > 0])
        values *= np.where((white > EFFICIENCY_RANGE[0]) & (white < EFFICIENCY_RANGE[1]), white, 0)
    return values


def chip_under(
    region: Region,
    efficiency: np.ndarray,
    power: int,
    beam: Sequence[float],
    spans: Sequence[range],
    shifts: np.ndarray,
) -> Chip:
    """For a window at these positions, slid by `shifts`, whose gain has this power of the efficiency.

    Stacks that were each cut about their own peak differ only in the direct `beam`, so the name has that too.
    """
    flat = np.power(efficiency, power, where=efficiency > 0, out=np.zeros_like(efficiency))
    rows, columns = (
        np.searchsorted(region.positions(axis), np.add.outer(shifts[:, axis], span)).clip(max=size - 1)
        for axis, (span, size) in enumerate(zip(spans, region.shape, strict=True))
    )
    name = digest([region.name, region.origin, region.binning, list(beam), flat.shape, float(flat.sum())])
    return Chip(name, flat, rows, columns)


def inclusive(span: tuple[int, int] | None) -> slice:
    return slice(span[0], span[1] + 1) if span else slice(None)
