"""What a descent leaves of one scan: its misfit, and the counts that cannot be the crystal's."""

from typing import NamedTuple

import numpy as np
import torch
from scipy import fft, ndimage
from torch import Tensor
from torch.nn.functional import avg_pool3d

from ..model.noise import noise_squares, squared_errors
from ..model.view import View
from ..prepare.skirt import SKIRT

ALIEN, FRINGE = 3.0, 1.3  # counts over the model's, in an alien's core and in the blocks that join it
ALIEN_PHOTONS = 50  # in a block of its core; fewer do not change a fit
POROD = 0.024  # a sphere's photons in one speckle, d speckles from its peak, are this over d^4 of them all
SPOILT, SPOILT_SHARE = 10, 0.15  # a spoilt frame's excess over that of those around it, and over its photons


class Residual(NamedTuple):
    misfit: float
    noise: float
    frame_excess: np.ndarray
    masked: np.ndarray  # on the whole scan; the figures above leave them out


def residual(view: View, expected: Tensor, find_aliens: bool) -> Residual:
    """Of the counts expected in its window. Only sums over speckles and frames leave the device."""
    axis, block = view.scan.rocking_axis, _speckle(view)
    masked, by_frame = np.zeros(view.scan.counts.shape, bool), np.zeros(len(view.scan.frames))
    n, mu = view.constant(view.window.counts * view.used), expected * view.constant(view.used)
    if find_aliens and (found := _second_crystals(_by_block(n, block), _by_block(mu, block))).any():
        found = found[np.ix_(*(np.arange(size) // side for size, side in zip(n.shape, block, strict=True)))]
        masked[view.region], rest = found, view.constant(~found)
        n, mu = n * rest, mu * rest
    sums = torch.stack([view.by_frame(part) for part in (n, mu, squared_errors(n, mu), noise_squares(mu))])
    photons, modelled, squares, noise = sums.cpu().double().numpy()
    kept = np.ones(len(photons), bool)
    if find_aliens:
        kept = ~_spoilt(squares - noise, (photons + modelled) / 2)
        kept |= view.area <= view.area.max() / 2  # near the band's edge, a frame's angle is not yet fitted
        np.moveaxis(masked, axis, 0)[view.region[axis]][~kept] = True
    if not (total := photons @ kept):  # then it is the fit that is wrong
        return residual(view, expected, False)
    by_frame[view.region[axis]] = (squares - noise) * kept / total
    return Residual(float(squares @ kept / total), float(noise @ kept / total), by_frame, masked)


def _speckle(view: View) -> np.ndarray:
    """Its size along each axis, in voxels of the scan."""
    return np.minimum(np.ceil(1 / view.box.spans(view.steps)).clip(2, 16), view.used.shape).astype(int)


def _by_block(values: Tensor, block: np.ndarray) -> np.ndarray:
    """The sums over blocks of this size, on the host."""
    return avg_pool3d(values[None], block.tolist(), ceil_mode=True, divisor_override=1)[0].cpu().numpy()


def _second_crystals(n: np.ndarray, mu: np.ndarray) -> np.ndarray:
    """The speckles far above the model, with the lesser surplus around them and their skirt."""
    cores, touching = n > ALIEN * mu + ALIEN_PHOTONS, np.ones((3, 3, 3))
    if not cores.any():
        return cores
    aliens = ndimage.binary_propagation(cores, touching, n > FRINGE * mu + 4 * np.sqrt(mu + 1))
    return ndimage.binary_dilation(aliens) | (_skirt((n - mu) * cores) > SKIRT * mu + 1)


def _skirt(photons: np.ndarray) -> np.ndarray:
    """By Porod's law, around peaks with these photons in each speckle."""
    shape = [2 * n for n in photons.shape]
    squares = sum(d**2 for d in np.ix_(*(fft.fftfreq(n, 1 / n) for n in shape)))
    spectrum = fft.rfftn(photons.astype(float), shape) * fft.rfftn(POROD / np.maximum(squares, 1) ** 2)
    return fft.irfftn(spectrum, shape)[*map(slice, photons.shape)]


def _spoilt(excess: np.ndarray, photons: np.ndarray) -> np.ndarray:
    share = excess / (photons + ALIEN_PHOTONS)
    usual = ndimage.median_filter(share.clip(0), 9, mode="mirror")
    return (share > SPOILT * usual + SPOILT_SHARE) & (excess > ALIEN_PHOTONS)
