"""Several scans of one reflection, aligned by whole voxels and summed, so that counts stay photons."""

from dataclasses import replace

import numpy as np

from ..data import Scan
from ..errors import MrbcdiError
from .indexing import TOLERANCE

SAME_STEPS = 0.02
CHANGED = 0.03  # tuned; the squared difference of the amplitudes beyond noise, over the photons


def with_repeat(total: Scan, repeat: Scan, where: str, warnings: list[str]) -> Scan:
    """The sum, on the voxels of `total`. Each scan's axes are zero at its own peak."""
    if np.linalg.norm(repeat.peak - total.peak) > TOLERANCE * np.linalg.norm(total.peak):
        raise MrbcdiError(
            f"{where}: is of another reflection than the first in its number. List it on its own."
        )
    # A scan in the other direction has the same voxels in reverse.
    if repeat.steps[:, 0] @ total.steps[:, 0] < 0:
        back = repeat.take([slice(None, None, -1), slice(None), slice(None)])
        repeat = replace(back, steps=back.steps * (-1, 1, 1), axes=[-back.axes[0], *back.axes[1:]])
    if np.abs(np.linalg.solve(total.steps, repeat.steps) - np.eye(3)).max() > SAME_STEPS:
        raise MrbcdiError(f"{where}: has other steps than the first in its number. List it on its own.")
    here, there = zip(*map(_nearest, total.axes, repeat.axes), strict=True)
    (counts, gain), box = total.unmasked(), np.ix_(*here)
    added, weight = repeat.take(there).unmasked()
    both = (gain[box] > 0) & (weight > 0)
    rates = counts[box][both] / gain[box][both], added[both] / weight[both]
    ratio = np.float32(rates[1].sum() / rates[0].sum())
    if _difference(counts[box][both], added[both], ratio * weight[both] / gain[box][both]) > CHANGED:
        warnings.append(
            f"the pattern of repeat {repeat.name} differs from the first. Did the crystal change?"
        )
    counts[box] += added
    gain[box] += ratio * weight
    share = float(ratio / (1 + ratio))
    axes = [
        axis + share * np.mean(other[j] - axis[i])
        for axis, other, i, j in zip(total.axes, repeat.axes, here, there, strict=True)
    ]
    mine, its = total.chip, repeat.chip
    same_pixels = mine and its and np.array_equal(mine.take(here).pixels, its.take(there).pixels)
    return replace(
        total,
        counts=counts,
        gain=np.where(gain > 0, gain / (1 + ratio), 1),
        mask=gain == 0,
        axes=axes,
        chip=mine if same_pixels else None,
    )


def _nearest(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the pairs that are nearest to each other."""
    apart = np.abs(first[:, None] - second)
    index = np.flatnonzero(apart.argmin(0)[apart.argmin(1)] == np.arange(len(first)))
    return index, apart.argmin(1)[index]


def _difference(first: np.ndarray, second: np.ndarray, ratio: np.ndarray) -> float:
    """Of the amplitudes, where there are photons enough for their noise to be known."""
    bright = first + second > 20
    squares = (np.sqrt(first) - np.sqrt(second / ratio))[bright] ** 2 - (1 + 1 / ratio[bright]) / 4
    return float(squares.sum() / first.sum())
