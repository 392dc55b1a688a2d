"""How one state differs from the first, and the errors of that.

Two states that went on from one fit are a pair. What both get wrong then cancels, as it does in their
halves: the noise of their change is half the difference of the change in half 1 and that in half 2.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..model.terms.vectors import GIVEN_SD
from ..result.calibration import MOTORS
from ..result.support import blurred
from ..uncertainty.error_bars import BLOCK_VOXELS, WINDOW_VOXELS, error_of_mean
from .states import Seen

SIGNIFICANT = 3  # standard errors; the error bars themselves are good to a factor of 2
CHANGED = 0.02  # of the common interior; error bars that are too small by half leave less than this
HELD_BY_PRIORS = 2  # the variance of a fit over what its halves show, if more photons only bring finer detail
SMALLEST_PIECE = 12  # voxels; a judgement of what is more than a corner that came out differently
STEADY = 1e-5  # a judgement; the share by which the energy and the crystal's place in the beam drift


@dataclass(frozen=True)
class Change:
    """Of one state from the first. The strain's is in the interior that both have, less that of the mean."""

    rms: float | None
    sd: float | None
    share: float
    """Of those voxels, in which it exceeds three standard errors."""
    significant: bool
    lost_nm3: float = 0
    """The pieces of the first state that this one lacks."""
    gained_nm3: float = 0


def change_between(first: Seen, later: Seen) -> tuple[np.ndarray, Change]:
    """With its map in standard errors, rms over the components."""
    both, change = first.interior & later.interior, later.strain - first.strain
    grown, voxel = later.occupancy - first.occupancy, first.placed.onto.voxel_nm
    pieces = [_pieces(sign * grown) * voxel**3 for sign in (-1, 1)]
    if not both.any():
        return np.full(both.shape, np.nan), Change(None, None, 0.0, False, *pieces)
    change -= np.median(change[..., both], axis=-1)[..., None, None, None]
    variance = _variance(first, later, both)
    sigma = np.sqrt((change**2).mean((0, 1)) / variance.clip(1e-20))
    share, rms = float((sigma[both] > SIGNIFICANT).mean()), float(np.sqrt(np.mean(change[..., both] ** 2)))
    found = Change(rms, float(np.sqrt(variance[both].mean())), share, share > CHANGED, *pieces)
    return np.where(first.support & later.support, sigma, np.nan), found


def mean_change_sd(first: Seen, later: Seen, weight: np.ndarray) -> float:
    """Of the change of weight : mean strain."""
    if later.is_pair_of(first):
        both = first.support & later.support
        noise, bias = (np.tensordot(weight, each, 2)[both] for each in _unshared(first, later))
        blocks = np.bincount(np.ravel_multi_index(np.argwhere(both).T // BLOCK_VOXELS, both.shape), noise)
        of_fits = np.square(blocks / len(noise)).sum() + bias.mean() ** 2
    else:
        of_fits = sum(mean_sd(each, weight) ** 2 for each in (first, later))
    of_peaks = np.sum(weight**2 * _peak_variance(first, later)) if later.state.result.mean_removed else 0
    return float(np.sqrt(of_fits + of_peaks))


def mean_sd(seen: Seen, weight: np.ndarray) -> float:
    """Of weight : mean strain, as far as it comes from the fields."""
    own = (seen.cosines.T @ weight @ seen.cosines)[..., None]
    return error_of_mean(seen.state.errors, np.argwhere(seen.state.result.sound), own)


def _unshared(first: Seen, later: Seen) -> tuple[np.ndarray, np.ndarray]:
    """One draw of a pair's noise, and its bias."""
    return np.sqrt(HELD_BY_PRIORS) * (later.noise - first.noise), later.bias - first.bias


def _variance(first: Seen, later: Seen, interior: np.ndarray) -> np.ndarray:
    """Of the change, in the mean over the components."""
    if not later.is_pair_of(first):
        return (first.variance + later.variance).mean((0, 1))
    squares = np.nan_to_num(np.square(_unshared(first, later)).sum(0).mean((0, 1)))
    outer = first.support & later.support & ~interior
    inside, outside = (blurred(squares, WINDOW_VOXELS, part) for part in (interior, outer))
    # One draw of a smooth noise is small in places by chance.
    local = np.where(interior, inside, outside).clip(squares[interior].mean())
    return local + abs(later.model_variance - first.model_variance).mean()


def _peak_variance(first: Seen, later: Seen) -> np.ndarray | float:
    """Of the change of each component of a mean strain that comes from where the peaks lie.

    The calibration cancels, but for the way that a peak has moved across the chip. Spare reflections show the
    rest by their scatter. Otherwise it is the motors' usual error, unless one peak let the arm stand still.
    """
    one, other = first.state, later.state
    if one.errors.mean_strain_sd and other.errors.mean_strain_sd:
        return one.errors.mean_strain_sd**2 + other.errors.mean_strain_sd**2 + STEADY**2
    if not (one.peaks and other.peaks and np.array_equal(one.result.hkl, other.result.hkl)):
        sds = [each.result.projected_mean_strain_sd for each in (one, other)]
        return sum(np.nan if sd is None else float(np.mean(sd**2)) for sd in sds)
    variances = []
    for before, after in zip(one.peaks, other.peaks, strict=True):
        length, motors = np.linalg.norm(before.by_motors), np.sqrt(2) * MOTORS / before.wavelength_nm
        if len(one.peaks) == 1:
            motors = min(motors, abs(np.linalg.norm(after.by_motors) - length))
        across = GIVEN_SD * np.linalg.norm(after.on_chip - before.on_chip)
        variances.append(motors**2 + across**2 + (STEADY * length) ** 2)
    by_row = np.linalg.pinv(one.result.g @ (first.cosines @ one.result.directions).T) ** 2 @ variances
    return np.add.outer(by_row, by_row) / 2


def _pieces(grown: np.ndarray) -> float:
    """In voxels: how much the regions hold that have gone from mostly empty to mostly crystal."""
    regions = ndimage.label(grown > 0.5)[0]
    large = (np.bincount(regions.ravel()) >= SMALLEST_PIECE)[regions] & (regions > 0)
    return float(grown[ndimage.binary_dilation(large)].sum())
