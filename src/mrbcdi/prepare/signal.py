"""What the counts alone say about the crystal: how far its signal reaches, and how large it is."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..data import Scan
from .band import BAND
from .regrid import is_hidden, regridded

SHELLS = 128  # about one for each pixel from the peak to a corner of the usual window
PLATEAU = 6  # an autocorrelation's mean over its floor, at least; an unstrained crystal has 14


@dataclass(frozen=True)
class Profile:
    """A scan's signal above background, in shells about the peak."""

    radius: np.ndarray  # outer edge of each shell, 1/nm
    photons: np.ndarray
    noise: np.ndarray  # standard deviation of `photons`
    volume: np.ndarray  # measured part of each shell, 1/nm^3
    background: float

    def radius_holding(self, share: float) -> float:
        total = np.cumsum(self.photons * (self.photons > 3 * self.noise))
        return float(self.radius[np.searchsorted(total, share * total[-1])])


def flat_background(counts: np.ndarray, gain: np.ndarray, blocks: int = 6, share: float = 0.2) -> float:
    """Counts per voxel that are everywhere: the intensity that this share of the window's blocks lie below.

    Both arrays are zero where masked. Single voxels would give zero wherever photons are sparse.
    """
    for axis in (2, 1, 0):
        starts = np.unique(np.arange(blocks) * counts.shape[axis] // blocks)
        counts, gain = np.add.reduceat(counts, starts, axis), np.add.reduceat(gain, starts, axis)
    usable = gain > gain.max() / 4
    return float(np.quantile(counts[usable] / gain[usable], share)) if usable.any() else 0


def radial_profile(scan: Scan) -> Profile:
    radius = scan.distance()
    width = float(radius.max()) / (SHELLS - 0.5)
    shell = (radius / width).astype(np.intp)
    shell[scan.mask] = SHELLS
    counts, gain, volume = (
        np.bincount(shell.ravel(), weights, SHELLS)[:SHELLS]
        for weights in (scan.counts.ravel(), scan.gain.ravel(), None)
    )
    background, volume = flat_background(*scan.unmasked()), volume * abs(np.linalg.det(scan.steps))
    return Profile(
        width * np.arange(1, SHELLS + 1), counts - background * gain, np.sqrt(counts), volume, background
    )


def autocorrelation_support(scan: Scan, band: float, background: float) -> np.ndarray:
    """The separations x, as rows, at which the crystal overlaps its own shifted copy.

    Only counts within `band` of the peak are used, tapered to keep the ringing down.
    """
    scan = scan.within(band)
    spacing = np.array([np.diff(axis).mean() if len(axis) > 1 else 1 for axis in scan.axes])
    taper = np.cos(np.pi / 2 * np.minimum(scan.distance() / band, 1)) ** 2
    pattern = filled(scan.counts, scan.gain * ~scan.mask, background) * taper
    cycles = [np.fft.fftfreq(len(axis) | 1, d) for axis, d in zip(scan.axes, spacing, strict=True)]
    height = np.abs(
        fft.ifftn(regridded(pattern, scan.mask, scan.axes), list(map(len, cycles)), norm="forward")
    )
    noise = np.sqrt((scan.counts * taper**2)[~scan.mask].sum())
    # Errors of the frames' flux and angles streak it along the rocking axis, out to the field of view's edge.
    edges = [
        np.moveaxis(height, a, 0)[np.abs(cycles[a]) * spacing[a] > 0.42].max(initial=0) for a in range(3)
    ]
    streak = edges.pop(scan.rocking_axis)
    # Those of the flat field, and of what was guessed under a mask, spread it thinly along the other axes.
    # So does a crystal that is too large, but it spares the corners.
    rows, columns = (cycles[a] * spacing[a] for a in range(3) if a != scan.rocking_axis)
    corners = height.max(scan.rocking_axis)[np.hypot.outer(rows, columns) > BAND].max(initial=0)
    spoilt = corners > max(3.5 * noise, max(edges) / 3) or is_hidden(pattern, scan.mask)
    spread = max(edges) * (spoilt and max(edges) < 0.1 * height.max())
    floor = np.clip(
        2 * max(streak * (streak > 3 * max(edges)), spread), 0.01 * height.max(), 0.1 * height.max()
    )
    # Strong strain lowers all of it but the origin, so the floor follows what stands above it.
    least = min(floor, max(2 * streak, 2 * max(edges)))
    for _ in range(5):
        floor = np.clip(height[height > floor].mean() / PLATEAU, least, floor)
    above = np.argwhere(height > max(floor, 4 * noise))
    return np.column_stack([x[i] for x, i in zip(cycles, above.T, strict=True)]) @ np.linalg.inv(scan.steps)


def filled(counts: np.ndarray, gain: np.ndarray, background: float, depth: int = 4) -> np.ndarray:
    """Intensity above the background, carried this deep into masked regions from their edges."""
    known = np.pad(gain > 0, 1)
    values = np.pad(np.where(gain > 0, counts / np.maximum(gain, 1e-9) - np.float32(background), 0), 1)
    holes = np.flatnonzero(np.pad(gain == 0, 1))
    strides = np.array(known.strides)
    for _ in range(depth):
        around = holes + np.r_[strides, -strides][:, None]
        sources = known.flat[around].sum(0)
        values.flat[holes] = values.flat[around].sum(0) / np.maximum(sources, 1)
        known.flat[holes] = sources > 0
        holes = holes[sources == 0]
    return values[1:-1, 1:-1, 1:-1]
