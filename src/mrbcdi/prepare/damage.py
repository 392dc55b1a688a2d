"""Counts near the peak that no band-limited pattern could give, named by where they lie.

At the same pixels of every frame it is the flat field; along a row or column, a seam; at the peak's top, a
counter that wrapped. The limits are tuned to about twice what sound scans reach. Counts and gain are zero
where masked.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .band import BAND, about, misfit, rates

UNEVEN, WRAPPED = 40, 20  # chi squared
SEAM = 6  # times less of it once a seam is opened, even in a narrower band
SEAM_BANDS = (0.33, 0.26)  # closed, and opened
SEAM_REACH, OPENED = 12, 6  # the pixels on each side of it, and between them
COARSE = 0.55  # the mean square step of the amplitude, over its own; an oversampling of 2 gives about 0.4
MISUSES = {  # by the power of the whitefield that the counts hold
    -1: "the counts show that whitefield is the inverse of the flat field, so its inverse is used.",
    0: "the counts are smoother without whitefield, so it is not used. Was that flat field applied already, "
    "or is it of other pixels?",
}


def whitefield_power(counts: np.ndarray, gain: np.ndarray, white: np.ndarray) -> int:
    """1, unless one of `MISUSES` makes the counts clearly smoother. `gain` includes `white`."""
    rate, variance = rates(counts, gain, (len(counts), 1, 1))
    block, powers = _brightest(rate, (1, 20, 20)), [1, *MISUSES]
    factors = np.array([white[block[1:]] ** (1 - power) for power in powers])
    rate, variance = rate[block] * factors, variance[block] * factors**2
    misfits = np.array([misfit(rate, variance, (band, band), 0.01 * rate) for band in (0.35, BAND)])
    clear = (misfits[:, 0] > 3 * misfits.min(1) + UNEVEN).any()
    return powers[np.log1p(misfits).sum(0).argmin()] if clear else 1


def is_uneven(counts: np.ndarray, gain: np.ndarray) -> bool:
    """Whether the pixels' efficiencies are clearly not those of `gain`."""
    rate, variance = rates(counts, gain, (len(counts), 1, 1))
    block = _brightest(rate, (1, 28, 28))

    def beyond(band: float) -> float:
        return misfit(rate[block], variance[block], (band, band), 0.03 * rate[block])[0]

    # What slight undersampling leaves falls steeply as the band widens.
    left = beyond(BAND)
    return bool(left > UNEVEN and left > beyond(BAND - 0.05) / 5 and _is_resolved(counts, gain, (1, 2)))


def find_seam(counts: np.ndarray, gain: np.ndarray, axis: int, slack: float) -> int | None:
    """The first row or column after some that were left out. `slack` is the pixels' relative error."""
    if counts.shape[axis] < 2 * SEAM_REACH:
        return None
    rate, variance = (
        sliding_window_view(np.moveaxis(each, axis, -1).reshape(-1, counts.shape[axis]), 2 * SEAM_REACH, 1)
        for each in rates(counts, gain, (12, 1, 2) if axis == 1 else (12, 2, 1))
    )
    middles = np.nan_to_num(rate[..., SEAM_REACH - 2 : SEAM_REACH + 2].sum(2))
    brightest = np.argsort(-middles, axis=0)[:16, :, None]
    rate, variance = (np.concatenate(np.take_along_axis(each, brightest, 0)) for each in (rate, variance))
    closed, opened = (
        np.median(misfit(rate, variance, (band,), slack * rate, gap).reshape(len(brightest), -1), 0)
        for band, gap in zip(SEAM_BANDS, (0, OPENED), strict=True)
    )
    relief = closed / np.maximum(opened, 1)
    found = relief.max() > SEAM and _is_resolved(counts, gain, (axis,))
    return int(relief.argmax()) + SEAM_REACH if found else None


def is_wrapped(counts: np.ndarray, gain: np.ndarray) -> bool:
    """Whether the top of the peak has pits in it, nearly as deep as it is high."""
    block = _brightest(counts, (7, 10, 10))
    known = np.where(gain[block] > 0, gain[block], np.nan)
    rate, variance = counts[block] / known, counts[block] / known**2
    top = np.nan_to_num(rate).max()
    cliff = max(np.nan_to_num(abs(np.diff(rate, axis=axis))).max(initial=0) for axis in (1, 2))
    spike = np.count_nonzero(rate > top / 4) < 16
    if cliff < 0.55 * top or spike or not _is_resolved(counts, gain, (0, 1, 2)):
        return False
    # Only the frames that stay well below the top can show the flat field apart from it.
    low = gain.any((1, 2)) & (counts.max((1, 2)) < counts.max() / 2)
    share = 0.3 if low.any() and is_uneven(counts[low], gain[low]) else 0.1
    return bool(
        misfit(rate[None], 4 * variance, (BAND,) * 3, np.hypot(0.02 * top, share * rate))[0] > WRAPPED
    )


def _is_resolved(counts: np.ndarray, gain: np.ndarray, axes: tuple[int, ...]) -> bool:
    """Whether neighbours along these axes are alike. A far undersampled pattern is rough without damage."""
    amplitude = np.sqrt(counts / np.where(gain > 0, gain, np.nan))
    for axis in axes:
        pairs = sliding_window_view(amplitude, 2, axis)[sliding_window_view(counts, 2, axis).max(-1) > 16]
        pairs = pairs[np.isfinite(pairs).all(1)]
        if 2 * np.square(np.diff(pairs)).sum() > COARSE * np.square(pairs).sum():
            return False
    return True


def _brightest(values: np.ndarray, sides: tuple[int, ...]) -> tuple[slice, ...]:
    return about(values.shape, np.unravel_index(np.nan_to_num(values).argmax(), values.shape), sides)
