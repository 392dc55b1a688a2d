"""What the counts alone show of a frame's flux. A pattern that can be phased changes smoothly as the crystal
rocks, so whatever is abrupt is the instrument's. The fit's own term for the flux does the fine work.
"""

import numpy as np
from scipy import ndimage

FLASH = 8  # times both neighbours; at an oversampling of 2, a frame holds at most 2.5 times their photons
ENOUGH = 30  # photons, for a ratio to mean something
BLOCK, FEWEST_BLOCKS = 6, 8  # pixels along a block's side, about two fringes; and the blocks for a median
JUMP = np.log(2)  # the fit finds smaller steps by itself


def is_noise(monitor: np.ndarray, totals: np.ndarray) -> bool:
    """Whether the frames' totals fail to follow the monitor's quick changes."""
    lit = ndimage.minimum_filter1d(np.minimum(totals / ENOUGH, monitor > 0), 3)[1:-1] >= 1
    x, y = (np.diff(np.log(np.maximum(values, 1e-9)), 2)[lit] for values in (monitor, totals))
    if len(x) < 8 or x.std() < 0.05:
        return False
    slope = x @ y / (x @ x)
    return bool(slope < min(0.5, 1 - 4 * (y - slope * x).std() / np.linalg.norm(x)))


def flashes(rates: np.ndarray) -> np.ndarray:
    """The frames that are far brighter than their neighbours."""
    around = np.pad(rates, 1, "reflect")
    return np.flatnonzero(rates > FLASH * (np.maximum(around[:-2], around[2:]) + ENOUGH))


def jumps(counts: np.ndarray, gain: np.ndarray, along: np.ndarray) -> np.ndarray:
    """Each frame's flux, as far as it changes in steps that the whole detector shares, as by a filter."""
    everywhere = np.arange(len(counts))
    for axis in (2, 1):
        starts = np.arange(0, counts.shape[axis], BLOCK)
        counts, gain = (np.add.reduceat(array, starts, axis) for array in (counts, gain))
    frames = np.flatnonzero(gain.any((1, 2)))
    counts, gain = (array[frames].reshape(len(frames), -1) for array in (counts, gain))
    changes = np.zeros((2, len(frames)))  # of the usual bright block, and of all dim ones together
    for i in range(1, len(frames)):
        n, g = (array[i - 1 : i + 1, gain[i - 1 : i + 1].all(0)] for array in (counts, gain))
        bright = np.flatnonzero(n.sum(0) > ENOUGH)
        if len(bright) >= FEWEST_BLOCKS:
            dim = n.sum(0) <= np.median(n.sum(0)[bright])
            changes[0, i] = np.median(np.diff(np.log((n + 0.5) / g)[:, bright], axis=0))
            changes[1, i] = np.diff(np.log((n[:, dim].sum(1) + 0.5) / g[:, dim].sum(1)))[0]
    steps = changes - ndimage.median_filter(changes, 5, mode="nearest", axes=1)
    shared = np.abs(steps).min(0) * (steps.prod(0) > 0)
    # Fringes along the rocking curve also change whole frames, but do so again and again.
    usual = ndimage.percentile_filter(shared, 70, 11)
    # Over a long step the pattern itself changes more.
    length = np.diff(along[frames], prepend=along[frames[0]]).clip(1)
    levels = np.cumsum(np.where(shared > length * np.maximum(JUMP, 7 * usual), steps[1], 0))
    return np.exp(np.interp(everywhere, frames, levels - np.median(levels)))
