"""What the counts alone say about the crystal: how far its signal reaches, and how large it is."""

from dataclasses import dataclass

import numpy as np

from ..data import Scan

SHELLS = 128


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


def flat_background(scan: Scan) -> float:
    """Counts per voxel that are everywhere: the mean in the darker blocks of the window."""
    side = max(min(scan.counts.shape) // 6, 1)
    blocks = [n // side for n in scan.counts.shape]
    part = tuple(slice(n * side) for n in blocks)

    def summed(array: np.ndarray) -> np.ndarray:
        layers = (array * ~scan.mask)[part].reshape(blocks[0], side, -1).sum(1)
        return layers.reshape(blocks[0], blocks[1], side, blocks[2], side).sum((2, 4))

    counts, gain = summed(scan.counts), summed(scan.gain)
    usable = gain > gain.max() / 2
    return float(np.quantile(counts[usable] / gain[usable], 0.2))


def radial_profile(scan: Scan) -> Profile:
    radius = scan.distance()
    width = float(radius.max()) / (SHELLS - 0.5)
    shell = (radius / width).astype(np.intp)[~scan.mask]
    counts, gain = (np.bincount(shell, array[~scan.mask], SHELLS) for array in (scan.counts, scan.gain))
    background = flat_background(scan)
    volume = np.bincount(shell, minlength=SHELLS) * abs(np.linalg.det(scan.steps))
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
    pattern = _filled(scan.counts / np.where(scan.mask, 1, scan.gain) - background, scan.mask) * taper
    cycles = [np.fft.fftfreq(len(axis) | 1, d) for axis, d in zip(scan.axes, spacing, strict=True)]
    field = pattern.astype(np.complex64)
    for axis, x in zip(scan.axes, cycles, strict=True):
        weight = np.gradient(axis) if len(axis) > 1 else np.ones(1)
        field = np.tensordot(
            field, (weight[:, None] * np.exp(2j * np.pi * np.outer(axis, x))).astype(np.complex64), (0, 0)
        )
    height = np.abs(field)
    noise = np.sqrt((scan.counts * taper**2)[~scan.mask].sum())
    above = np.argwhere(height > max(0.01 * height.max(), 4 * noise))
    return np.column_stack([x[i] for x, i in zip(cycles, above.T, strict=True)]) @ np.linalg.inv(scan.steps)


def _filled(values: np.ndarray, mask: np.ndarray, passes: int = 4) -> np.ndarray:
    """Masked voxels take their neighbours' mean, since a gap would streak the autocorrelation."""
    values, known = np.where(mask, 0, values), ~mask
    for _ in range(passes if mask.any() else 0):
        total, count = (
            sum(np.roll(a, s, axis) for s in (1, -1) for axis in range(3)) for a in (values, known * 1.0)
        )
        values, known = np.where(known, values, total / np.maximum(count, 1)), known | (count > 0)
    return values
