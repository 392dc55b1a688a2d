"""What a descent leaves of one scan: its misfit, and the counts that cannot be the crystal's."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..model.noise import noise_squares, squared_errors
from ..model.view import View

STRAY, FRINGE = 3.0, 1.3  # counts over the model's, in a stray's core and in the blocks that join it
STRAY_PHOTONS = 50  # in a block of its core; fewer do not sway a fit
POROD = 0.024  # a sphere's photons in one speckle, d speckles from its peak, are this over d^4 of them all
SKIRT = 0.05  # tuned; of the model's counts. A fit takes up a higher skirt as a knot of kinks, and hides it
SPOILT, SPOILT_SHARE = 10, 0.15  # a spoilt frame's excess over that of those around it, and over its photons


class Residual(NamedTuple):
    misfit: float
    noise: float
    frame_excess: np.ndarray
    strays: np.ndarray  # on the whole scan; the figures above leave them out


def residual(view: View, expected: np.ndarray, find_strays: bool) -> Residual:
    window, axis = view.window, view.scan.rocking_axis
    strays, by_frame = np.zeros(view.scan.counts.shape, bool), np.zeros(len(view.scan.frames))
    used, mu, photons = view.used, expected, view.frame_photons
    if find_strays and (found := _second_crystals(window.counts * used, mu, _speckle(view))).any():
        strays[view.region], used, mu = found, used & ~found, mu * ~found
        photons = window.by_frame(map(np.multiply, window.counts, used))
    squares = window.by_frame(map(squared_errors, map(np.multiply, window.counts, used), mu))
    noise, kept = window.by_frame(map(noise_squares, mu)), np.ones(len(photons), bool)
    if find_strays:
        kept = ~_spoilt(squares - noise, (photons + window.by_frame(mu)) / 2)
        kept |= view.area <= view.area.max() / 2  # near the band's edge, a frame's angle is not yet fitted
        np.moveaxis(strays, axis, 0)[view.region[axis]][~kept] = True
    if not (total := photons @ kept):  # then it is the fit that is astray
        return residual(view, expected, False)
    by_frame[view.region[axis]] = (squares - noise) * kept / total
    return Residual(float(squares @ kept / total), float(noise @ kept / total), by_frame, strays)


def _speckle(view: View) -> np.ndarray:
    """Its size along each axis, in voxels of the scan."""
    return np.ceil(1 / view.box.spans(view.steps)).clip(2, 16).astype(int)


def _second_crystals(counts: np.ndarray, expected: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Whole speckles far above the model, with the lesser surplus around them and their skirt."""
    n, mu = counts, expected
    for side in block:  # each product sums one axis, and sends it to the back
        members = np.equal.outer(np.arange(len(n)) // side, np.arange(-(-len(n) // side)))
        n, mu = (np.tensordot(part, members.astype(np.float32), (0, 0)) for part in (n, mu))
    cores, touching = n > STRAY * mu + STRAY_PHOTONS, np.ones((3, 3, 3))
    if not cores.any():
        return np.zeros(counts.shape, bool)
    strays = ndimage.binary_propagation(cores, touching, n > FRINGE * mu + 4 * np.sqrt(mu + 1))
    strays = ndimage.binary_dilation(strays) | (_skirt((n - mu) * cores) > SKIRT * mu + 1)
    return strays[np.ix_(*(np.arange(n) // side for n, side in zip(counts.shape, block, strict=True)))]


def _skirt(photons: np.ndarray) -> np.ndarray:
    """By Porod's law, around peaks with these photons in each speckle."""
    shape = [2 * n for n in photons.shape]
    squares = sum(d**2 for d in np.ix_(*(fft.fftfreq(n, 1 / n) for n in shape)))
    spectrum = fft.rfftn(photons.astype(float), shape) * fft.rfftn(POROD / np.maximum(squares, 1) ** 2)
    return fft.irfftn(spectrum, shape)[*map(slice, photons.shape)]


def _spoilt(excess: np.ndarray, photons: np.ndarray) -> np.ndarray:
    share = excess / (photons + STRAY_PHOTONS)
    usual = ndimage.median_filter(share.clip(0), 9, mode="mirror")
    return (share > SPOILT * usual + SPOILT_SHARE) & (excess > STRAY_PHOTONS)
