"""Frames slid by whole pixels, for scans in which the pattern drifts across the detector.

When the energy or the detector moves, a step is long and nearly parallel to the frame. The counts lie as
densely as in a rocking curve, but that basis is too skewed to fit on. Sliding only renumbers the counts.
"""

import numpy as np

LEAST_DRIFT = 1.25  # pixels for each frame; rocking curves have up to about 1
MOST_SLIP = 0.25  # pixels, by which uneven steps may then misplace a frame


def whole_drift(steps: np.ndarray, along: np.ndarray) -> np.ndarray:
    """The rows and columns by which the pattern moves for each frame, where sliding is called for."""
    drift = -np.linalg.lstsq(steps[:, 1:], steps[:, 0], rcond=None)[0]
    whole = np.rint(drift).astype(int) * (np.linalg.norm(drift) > LEAST_DRIFT)
    return whole * (np.ptp(along - np.arange(len(along))) / 2 * np.abs(whole).max() < MOST_SLIP)


def slid(array: np.ndarray, firsts: np.ndarray, shape: list[int]) -> np.ndarray:
    """Frames of this shape, each beginning at its own first row and column. What lies outside is zero."""
    result = np.zeros((len(array), *shape), array.dtype)
    for frame, out, first in zip(array, result, firsts, strict=True):
        low, high = first.clip(0, frame.shape), (first + shape).clip(0, frame.shape)
        if (low < high).all():
            out[*map(slice, low - first, high - first)] = frame[*map(slice, low, high)]
    return result
