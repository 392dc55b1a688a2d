"""How far some counts lie from every band-limited pattern.

A crystal that is oversampled n times has no fringe finer than 1 / n cycles in a pixel, whatever its shape and
strain. Sums of frames, or of lines, keep that limit. Damage to the counts does not.
"""

from functools import lru_cache

import numpy as np
from scipy import special

BAND = 0.55  # cycles a pixel; beyond it lie only the corners of an image's spectrum
HEIGHT = 10  # the mean square that a pattern may have, over that of the counts
NOISE = 2  # times Poisson's variance, since the counts may not be in photons yet


def misfit(
    rate: np.ndarray, variance: np.ndarray, band: tuple[float, ...], slack: np.ndarray | float, gap: int = 0
) -> np.ndarray:
    """Chi squared, for each line, image or block, against the nearest pattern within `band` by axis.

    NaN is unknown, and `slack` is an error besides the noise. A `gap` is opened in the middle of each line.
    """
    kernel = _kernel(rate.shape[1:], band, gap)
    values = np.nan_to_num(rate).reshape(len(rate), -1).astype(float)
    height = HEIGHT * np.square(values).mean(1, keepdims=True) + 1
    errors = (NOISE * variance + np.square(slack)).reshape(values.shape) + 1
    errors = np.where(np.isnan(errors), 1e6 * height, errors)
    covariance = height[..., None] * kernel + errors[..., None] * np.eye(len(kernel))
    return (errors * np.linalg.solve(covariance, values[..., None])[..., 0] ** 2).sum(1)


@lru_cache(maxsize=8)
def _kernel(shape: tuple[int, ...], band: tuple[float, ...], gap: int) -> np.ndarray:
    """The correlation between the pixels of a pattern whose spectrum evenly fills the band."""
    places = np.indices(shape).reshape(len(shape), -1).T
    places[len(places) // 2 :] += gap
    lags = np.indices(places.max(0) + 1).T * band
    by_lag = special.hyp0f1(len(shape) / 2 + 1, -np.square(np.pi * lags).sum(-1)).T
    return by_lag[*(abs(along[:, None] - along) for along in places.T)]


def rates(counts: np.ndarray, gain: np.ndarray, blocks: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The counts over the gain, summed in blocks, and their variance. A block with a masked voxel is NaN."""
    masked = (gain == 0).mean((1, 2))
    used = (masked < 1) & (masked <= np.median(masked[masked < 1]) + 0.01)  # or it would spoil all its blocks
    gain = np.where(gain[used] > 0, gain[used], np.float32(np.nan))
    rate, variance = counts[used] / gain, counts[used] / gain**2
    for axis, side in enumerate(blocks):
        starts = np.arange(0, rate.shape[axis], side)
        rate, variance = np.add.reduceat(rate, starts, axis), np.add.reduceat(variance, starts, axis)
    return rate, variance


def about(shape: tuple[int, ...], centre: tuple, sides: tuple[int, ...]) -> tuple[slice, ...]:
    """A block with these sides, as near to `centre` as the array allows."""
    starts = [max(min(c - side // 2, n - side), 0) for n, c, side in zip(shape, centre, sides, strict=True)]
    return tuple(slice(start, start + side) for start, side in zip(starts, sides, strict=True))
