"""Rectangles of zeros that were not measured: a gap, a dead module, or the lost part of a frame.

A band-limited pattern may touch zero between two fringes, but it cannot drop to zero and stay there.
"""

import numpy as np

EVIDENCE = 45  # the amplitudes beside a run of zeros, summed; sound scans reach about half


def find_holes(counts: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """True in them. Both arrays are zero where masked."""
    total = counts.sum(0)
    holes = np.tile(_rectangles(total, gain.max(0) > 0, total), (len(counts), 1, 1))
    for index, (frame, hole) in enumerate(zip(counts, holes, strict=True)):
        around = np.minimum(counts[max(index - 1, 0)], counts[min(index + 1, len(counts) - 1)])
        hole |= _rectangles(frame, (gain[index] > 0) & ~hole, around)
    return holes & (gain > 0)


def _rectangles(image: np.ndarray, used: np.ndarray, around: np.ndarray) -> np.ndarray:
    """`around` is the lesser of the frames before and after."""
    found = np.zeros(image.shape, bool)
    for counts, good, beside, out in ((image, used, around, found), (image.T, used.T, around.T, found.T)):
        zero, padded = counts == 0, np.pad(counts, ((1, 1), (0, 0)))
        empty = zero & good
        # A line that is far above the next one is a particle's track, not the pattern.
        above = np.minimum(counts[:-2], 10 * padded[:-4] + 1) * empty[2:]
        below = np.minimum(counts[2:], 10 * padded[4:] + 1) * empty[:-2]
        # A single line of zeros may be a node, so it counts for less, and only between lit frames.
        thin = np.minimum(np.minimum(counts[:-2], counts[2:]), beside[1:-1])
        lit = np.maximum(np.sqrt(np.maximum(above, below)), np.log1p(thin)).clip(0, EVIDENCE / 3)
        lit *= empty[1:-1]
        for row in np.flatnonzero(lit.sum(1) > EVIDENCE).tolist():
            runs = np.cumsum(~zero[row + 1])
            for run in np.flatnonzero(np.bincount(runs, lit[row]) > EVIDENCE):
                columns = np.flatnonzero((runs == run) & (lit[row] >= lit[row][runs == run].max() / 3))
                rows = _run_around(zero[:, columns[0] : columns[-1] + 1].all(1), row + 1)
                out[rows, _run_around(zero[rows].all(0), columns[0])] = True
    return found


def _run_around(flags: np.ndarray, index: int) -> slice:
    """The run of True about `index`."""
    ends = np.r_[-1, np.flatnonzero(~flags), len(flags)]
    return slice(ends[ends < index][-1] + 1, ends[ends > index][0])
