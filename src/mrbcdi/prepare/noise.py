"""The counts' real noise. A pattern is smooth from voxel to voxel, so their finest differences measure it."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..data import Scan

REACH = 64  # voxels from the peak; more would only take time
FEWEST = 300  # places with counts, in one range of brightness; its variance is then known to a tenth
PHOTONS = (0.7, 1.4)  # the variances, over the mean, that pass for those of photons


def measure_noise(scan: Scan) -> list[float]:
    """The variance over the mean, in ranges of brightness from dim to bright. Photons give 1.

    Fringes add to it in the bright ones.
    """
    near = scan.take(
        [slice(np.searchsorted(a, -REACH, "right"), np.searchsorted(a, REACH)) for a in scan.axes]
    )
    return noise_in(*near.unmasked())


def noise_in(counts: np.ndarray, gain: np.ndarray) -> list[float]:
    """The same for arrays, with no gain where masked."""
    if min(counts.shape) < 3:
        return []
    gain = np.where(gain > 0, gain, np.float32(np.nan))
    bend, variance = counts / gain, counts / gain**2
    for _ in range(3):
        bend = np.moveaxis(bend[:-2:2] - 2 * bend[1:-1:2] + bend[2::2], 0, -1)
        variance = np.moveaxis(variance[:-2:2] + 4 * variance[1:-1:2] + variance[2::2], 0, -1)
    lit = variance > 0
    brightness = ndimage.uniform_filter(np.nan_to_num(variance).astype(float), 5)[lit]
    ranges = np.unique(np.floor(np.log2(brightness.clip(1e-30)) / 2), return_inverse=True)[1]
    squares, means, places = (
        np.bincount(ranges, weights) for weights in (bend[lit] ** 2, variance[lit], None)
    )
    return (squares / means)[places >= FEWEST].tolist()


def per_photon(noise: list[float]) -> float | None:
    """The counts that one photon gives, if the two dimmest ranges agree on it and none contradicts it."""
    if len(noise) < 2 or not 0.75 < noise[0] / (noise[1] or np.inf) < 1.33 or is_compressed(noise):
        return None
    return (noise[0] + noise[1]) / 2


def is_compressed(noise: list[float]) -> bool:
    """Whether bright counts are too quiet for dim ones, as square roots and logarithms are."""
    return bool(noise) and min(noise) < 0.5 * min(noise[0], 1)


def in_photons(scan: Scan, warnings: list[str]) -> Scan:
    unit = per_photon(measure_noise(scan))
    if unit is None or PHOTONS[0] < unit < PHOTONS[1]:
        return scan
    warnings.append(f"by its noise, one photon gives {unit:.3g} counts. The counts are divided by that.")
    return replace(scan, counts=scan.counts / np.float32(unit))
