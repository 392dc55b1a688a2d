"""What one photon adds to a pixel, and what the pixel reads without any, as the noise shows them.

    reading = pedestal + unit x photons + read noise,   so   variance = unit x (mean - pedestal) + a constant

This finds the gross cases, before anything is judged in photons. `noise` measures what is left.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .noise import FEWEST, PHOTONS, noise_in, per_photon

GROSS = 3  # a unit within this factor of 1 misleads no threshold
FAINT = (0.1, 10)  # photons: above the read noise, and too few for fringes to add to theirs


@dataclass(frozen=True)
class Units:
    per_photon: float = 1
    pedestal: float | None = None

    def photons(self, raw: np.ndarray) -> np.ndarray:
        """Negative for what cannot be a count. With a pedestal, rounding removes most of the read noise."""
        counts = raw.astype(np.float32)
        if self.pedestal is None:
            return counts if self.per_photon == 1 else counts / np.float32(self.per_photon)
        counts = np.rint((counts - np.float32(self.pedestal)) / np.float32(self.per_photon))
        return np.where(counts > -3, np.maximum(counts, 0), counts)


def measure_units(
    readings: np.ndarray, gain: np.ndarray, unit: float | None, pedestal: float | None
) -> Units:
    """From a window about the peak, whose gain is zero where masked. What the config gives is kept."""
    if pedestal is None and (found := _with_pedestal(readings, gain)):
        return Units(unit or found.per_photon, found.pedestal)
    if unit is None:
        found = _with_pedestal(readings, gain) if pedestal else None
        unit = found.per_photon if found else per_photon(noise_in(readings, gain)) or 1
        unit = unit if pedestal is not None or max(unit, 1 / unit) > GROSS else 1
    return Units(unit, pedestal)


def are_square_roots(readings: np.ndarray) -> bool:
    """Whether they are not whole numbers, and their squares are."""
    values = readings[readings > 0][:: readings.size // 10**6 + 1].astype(float)
    values = values[(values > 1) & (values < 100) & (values != np.rint(values))]
    return len(np.unique(values)) > 20 and bool((abs(values**2 - np.rint(values**2)) < 0.01).all())


def _with_pedestal(readings: np.ndarray, gain: np.ndarray) -> Units | None:
    """Only if the darkest part is far quieter than so many photons would be."""
    if 2 * np.count_nonzero(readings) < np.count_nonzero(gain):
        return None
    level = bend = np.where(gain > 0, readings, np.nan)
    for _ in range(3):
        bend = np.moveaxis(bend[:-2:2] - 2 * bend[1:-1:2] + bend[2::2], 0, -1) / np.sqrt(6)
        level = np.moveaxis(level[:-2:2] + 4 * level[1:-1:2] + level[2::2], 0, -1) / 6
    known = np.isfinite(level)
    if known.sum() < 3 * FEWEST:
        return None
    around = ndimage.uniform_filter(np.where(known, level, np.nanmedian(level)), 3)[known]
    level, square, dark = level[known], bend[known] ** 2, around <= np.quantile(around, 0.2)
    floor, quiet, lit = level[dark].mean(), square[dark].mean(), ~dark & (around < np.quantile(around, 0.9))
    for _ in range(3):
        if lit.sum() < FEWEST or level[lit].mean() <= floor:
            return None
        loud = square[lit].mean()
        unit = (loud - quiet) / (level[lit].mean() - floor)
        lit = (around > floor + FAINT[0] * unit) & (around < floor + FAINT[1] * unit)
    if loud < 2 * quiet or unit < 5 * quiet / floor:
        return None
    found = Units(float(unit), float(floor - quiet / unit))
    left = per_photon(noise_in(found.photons(readings).clip(0), gain)) or 0
    return found if PHOTONS[0] < left < PHOTONS[1] else None
