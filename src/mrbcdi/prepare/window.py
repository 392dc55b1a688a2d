"""Cropping about the peak and binning, with the geometry following."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..config.window import Window
from ..data import MIN_SIDE, Experiment, Scan
from ..errors import MrbcdiError
from .noise import in_photons
from .order import refuse_fft_order


def crop(experiment: Experiment, window: Window) -> Experiment:
    """The experiment with each scan in photons, cut to the window about its peak, then binned."""
    scans, warnings = [], list(experiment.warnings)
    for scan in experiment.scans:
        notes: list[str] = []
        refuse_fft_order(scan.unmasked()[0], f"scan {scan.name}")
        scan = in_photons(scan, notes)
        warnings += [f"Scan {scan.name}: {note}" for note in notes]
        centre = [int(np.abs(axis).argmin()) for axis in scan.axes]
        kept = spans(scan.counts.shape, centre, window.shape, window.bin, f"scan {scan.name}: crop")
        scans.append(binned(scan.take([slice(span.start, span.stop) for span in kept]), window.bin))
    return replace(experiment, scans=scans, warnings=warnings)


def spans(
    shape: Sequence[int], centre: Sequence[int], most: Sequence[int], factors: Sequence[int], where: str
) -> list[range]:
    """The indices of a window about `centre`: cut at the array's edges, and a whole number of bins long."""
    kept = []
    for axis, (size, middle, side, factor) in enumerate(zip(shape, centre, most, factors, strict=True)):
        start, stop = max(middle - side // 2, 0), min(middle - side // 2 + side, size)
        bins, spare = divmod(stop - start, factor)
        if bins < MIN_SIDE:
            raise MrbcdiError(
                f"{where}: shape {list(most)} and bin {list(factors)} leave {bins} of the {size} voxels "
                f"along axis {axis}, and at least {MIN_SIDE} are needed"
            )
        start += spare if middle - start > stop - middle else 0
        kept.append(range(start, start + bins * factor))
    return kept


def binned(scan: Scan, factors: Sequence[int]) -> Scan:
    """The scan with blocks of voxels summed. Each side must be a multiple of its factor.

    A block sums its unmasked voxels, and its gain falls to match. It is masked if it has none.
    """
    if max(factors) == 1:
        return scan
    blocks = [n for size, f in zip(scan.counts.shape, factors, strict=True) for n in (size // f, f)]

    def total(values: np.ndarray) -> np.ndarray:
        return np.where(scan.mask, np.float32(0), values).reshape(blocks).sum((1, 3, 5))

    chip = scan.chip and scan.chip.take([slice(None, None, f) for f in factors])
    mask = np.asarray(scan.mask.reshape(blocks).all((1, 3, 5)))
    return replace(
        scan,
        steps=scan.steps * np.asarray(factors),
        curvature=None if scan.curvature is None else scan.curvature * np.outer(factors, factors),
        axes=[axis.reshape(-1, f).mean(1) / f for axis, f in zip(scan.axes, factors, strict=True)],
        counts=total(scan.counts),
        gain=np.where(mask, np.float32(1), total(scan.gain) / np.float32(np.prod(factors))),
        mask=mask,
        frame_numbers=scan.frame_numbers and scan.frame_numbers[:: factors[scan.rocking_axis]],
        chip=chip if max(factors[1:]) == 1 else None,
        binning=[old * f for old, f in zip(scan.binning, factors, strict=True)],
    )
