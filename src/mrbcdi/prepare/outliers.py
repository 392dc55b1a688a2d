"""Bad pixels that no map lists, found from their neighbours.

A pattern that is sampled finely enough to be phased has no pixel above four times the median of the
eight around it, so the limits here leave any real signal alone.
"""

import numpy as np

from .holes import find_holes

FACTOR = 8  # twice that bound
FLOOR = 30  # counts, which noise in the dark never reaches


def mask_outliers(counts: np.ndarray, gain: np.ndarray) -> dict[str, int]:
    """Zero the counts and gain of outliers in place. Returns how many of each kind there were."""
    flags = _clipped(counts, gain)  # a gap full of them shows what a few at the peak are
    clear = np.argsort(counts.sum((1, 2)))[: len(counts) // 2]  # frames in which the peak hides nothing
    total, expected = _against_neighbours(counts.sum(0), gain.sum(0))
    faint_total, faint_expected = _against_neighbours(counts[clear].sum(0), gain[clear].sum(0))
    hot = (faint_total > FACTOR * faint_expected + FLOOR) & ((counts > 0).sum(0) > len(counts) // 4)
    hot |= _steady(counts, gain, faint_total / len(clear))
    counts[:, hot] = gain[:, hot] = 0
    found = {"hot_pixels": int(hot.sum()), "spikes": 0, "clipped": int(np.count_nonzero(gain[flags]))}
    counts[flags] = gain[flags] = 0
    for kind, find in (("spikes", _spikes), ("clipped", _clipped)):
        voxels = find(counts, gain)
        counts[voxels] = gain[voxels] = 0
        found[kind] += len(voxels[0])
    gain[holes := find_holes(counts, gain)] = 0
    gain[:, dead := (total == 0) & (expected > FLOOR) & gain.any(0)] = 0
    return found | {"dead_pixels": int(dead.sum()), "lost_voxels": int(holes.sum())}


def _against_neighbours(total: np.ndarray, gain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An image, and what the median of each pixel's good neighbours predicts for it."""
    rate = np.pad(
        np.divide(total, gain, out=np.full_like(total, np.nan), where=gain > 0), 1, constant_values=np.nan
    )
    around = np.lib.stride_tricks.sliding_window_view(rate, (3, 3)).reshape(*total.shape, 9)
    around = np.sort(np.delete(around, 4, -1))  # NaN goes last
    middle = np.isfinite(around).sum(-1, keepdims=True) // 2
    return total, np.take_along_axis(around, middle, -1)[..., 0] * gain


def _steady(counts: np.ndarray, gain: np.ndarray, faint: np.ndarray) -> np.ndarray:
    """Patches that are as bright in every frame. Diffraction from the crystal changes as it rocks."""
    steady = (faint > FACTOR * np.median(faint) + FLOOR) & (len(counts) >= 16)
    series = np.ma.array(counts[:, steady], mask=gain[:, steady] == 0)
    steady[steady] = np.ma.filled(series.std(0) < 0.2 * series.mean(0), False)
    return steady


def _spikes(counts: np.ndarray, gain: np.ndarray) -> tuple[np.ndarray, ...]:
    """Single voxels far above the six that touch them, as cosmic rays leave."""
    voxels = np.argwhere(counts > FLOOR)
    highest, seen = np.zeros(len(voxels)), np.zeros(len(voxels), int)
    for step in np.vstack([np.eye(3, dtype=int), -np.eye(3, dtype=int)]):
        inside = ((voxels + step >= 0) & (voxels + step < counts.shape)).all(1)
        neighbours = tuple((voxels[inside] + step).T)
        highest[inside] = np.maximum(highest[inside], counts[neighbours])
        seen[inside] += gain[neighbours] > 0
    return tuple(voxels[(seen > 2) & (counts[tuple(voxels.T)] > 3 * FACTOR * highest + FLOOR)].T)


def _clipped(counts: np.ndarray, gain: np.ndarray) -> tuple[np.ndarray, ...]:
    """A flat top: counting noise does not give the same large maximum ten times."""
    top = np.nonzero(counts == max(counts.max(), 1000))
    return top if len(top[0]) >= 10 else tuple(index[:0] for index in top)
