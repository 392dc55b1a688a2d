"""What the counts say about their own order: which frames are neighbours, and where a stack begins."""

from collections.abc import Collection
from functools import cache

import numpy as np

from ..errors import MrbcdiError
from ..readers.stack import Stack, flagged
from .peak import block_side, block_sums
from .trajectory import Roughness

JOINED = 3  # what the two ends of an axis share, over what its dark planes hold; as measured it is below 1
NOTABLE = 0.003  # of the brightest plane; less does no harm, wherever it lies


def roughness_of(stack: Stack, skipped: Collection[int]) -> Roughness:
    """By how much the frames miss the line between their neighbours. They are read only if it is asked."""
    side = block_side(stack.shape)

    @cache
    def amplitudes(number: int) -> np.ndarray:
        raw = stack.frame(number)
        return np.sqrt(block_sums(np.where(flagged(raw), 0, raw).clip(0), side) + 1)

    def roughness(positions: np.ndarray) -> float:
        order = [number for number in np.argsort(positions).tolist() if number not in skipped]
        total = 0.0
        for before, number, after in zip(order[1:2] + order, order, order[1:] + order[-2:-1], strict=False):
            span = positions[after] - positions[before]
            share = (positions[number] - positions[before]) / span if span else 0
            miss = amplitudes(number) - (1 - share) * amplitudes(before) - share * amplitudes(after)
            total += np.square(miss).sum() / (
                1 + share**2 + (1 - share) ** 2
            )  # so that noise favours no order
        return total

    return roughness


def refuse_fft_order(counts: np.ndarray, where: str, advice: str = "") -> None:
    """Raise if the pattern leaves the array at one end and comes back at the other, around a dark middle."""
    split = []
    for axis in range(3):
        planes = np.moveaxis(counts, axis, 0)
        sums, shared = planes.sum((1, 2)), np.minimum(planes[0], planes[-1]).sum()
        dark = np.quantile(sums[sums > 0], 0.1) if sums.any() else 0  # an empty plane may be a gap
        if shared > max(JOINED * (dark + 10), NOTABLE * sums.max()):
            split.append(axis)
    if split:
        raise MrbcdiError(
            f"{where}: the peak is split between the two ends of axis {' and '.join(map(str, split))}, as an "
            f"FFT leaves it in the corners. Undo that, as with numpy.fft.fftshift(counts, {split}).{advice}"
        )
