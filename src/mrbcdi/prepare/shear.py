"""Frames slid by whole pixels, for scans in which the pattern drifts across the detector.

When the energy or the detector moves, a step is long and nearly parallel to the frame. The counts lie as
densely as in a rocking curve, but that basis is too skewed to fit on. Sliding only renumbers the counts.
"""

import numpy as np

LEAST_DRIFT = 1.25  # pixels for each frame; rocking curves have up to about 1
MOST_SLIP = 0.1  # pixels rms, by which uneven steps may misplace the frames without a warning


def whole_drift(steps: np.ndarray) -> np.ndarray:
    """The rows and columns by which the pattern moves for each frame, where sliding is called for."""
    drift = -np.linalg.lstsq(steps[:, 1:], steps[:, 0], rcond=None)[0]
    return np.rint(drift).astype(int) * (np.linalg.norm(drift) > LEAST_DRIFT)


def slides(
    drift: np.ndarray, along: np.ndarray, near: float, warnings: list[str]
) -> tuple[np.ndarray, float]:
    """Each frame's shift, and the place `near` the given one at which a frame would have none."""
    unmoved = near + float(np.median(along - near - np.rint(along - near)))
    exact = np.outer(along - unmoved, drift)
    if (slip := np.sqrt(np.square(exact - np.rint(exact)).sum(1).mean())) > MOST_SLIP:
        warnings.append(
            f"its steps are uneven, which misplaces its frames by {slip:.2f} pixels rms. If only the "
            "readings are noisy, give the moving energy or angles as start and step."
        )
    return np.rint(exact).astype(int), unmoved


def slid(array: np.ndarray, firsts: np.ndarray, shape: list[int]) -> np.ndarray:
    """Frames of this shape, each beginning at its own first row and column. What lies outside is zero."""
    result = np.zeros((len(array), *shape), array.dtype)
    for frame, out, first in zip(array, result, firsts, strict=True):
        low, high = first.clip(0, frame.shape), (first + shape).clip(0, frame.shape)
        if (low < high).all():
            out[*map(slice, low - first, high - first)] = frame[*map(slice, low, high)]
    return result
