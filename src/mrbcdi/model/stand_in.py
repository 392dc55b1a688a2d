"""A cheap gradient of one scan's Poisson misfit, for waves near an anchor whose exact gradient is known.

It is that exact gradient, plus the change since the anchor in the gradient of a Poisson misfit of the wave's
DFT. So a descent that keeps renewing the anchor ends at the exact minimum. The misfit of the DFT
need only curve about as the true one does. For that the box's own DFT will do, without any instrument.
"""

import math
from collections.abc import Callable

import numpy as np
import torch
from scipy import ndimage
from scipy.fft import next_fast_len
from torch import Tensor

from .noise import DARK_COUNT
from .view import View, damping

# So coarse a DFT misses some changes that the counts see, so its phases are held too, by this share of the
# amplitudes' mean stiffness. Below 0.3, descents swing ever wider from one anchor to the next.
HELD = 0.5
# That slows the changes which the counts hardly see. A small box is padded, and is then held less.
POINTS, MOST_PADDING = 120_000, 2
GRAIN = 8  # of the DFT's sides; other lengths take a fifth longer for each point
LEAST_UNMASKED = 0.3  # the DFT is too coarse to tell just where a mask ends


class StandIn:
    def __init__(self, view: View) -> None:
        padding = np.clip(np.cbrt(POINTS / view.envelope.size), 1, MOST_PADDING)
        self.held = HELD / float(padding) ** 2
        grains = np.divide(view.envelope.shape, GRAIN)
        self.shape = [GRAIN * next_fast_len(max(round(padding * n), math.ceil(n))) for n in grains]
        cycles = np.ix_(*(np.fft.fftfreq(n).astype(np.float32) for n in self.shape))
        squares = cycles[0] ** 2 + cycles[1] ** 2 + cycles[2] ** 2
        seen, nearest = squares <= view.reach**2, []
        rows = np.linalg.inv(view.voxel_nm * view.steps).astype(np.float32)
        for row, axis in zip(rows, view.window.axes, strict=True):
            place = sum(factor * part for factor, part in zip(row, cycles, strict=True))
            seen &= (place > axis[0] - 0.5) & (place < axis[-1] + 0.5)
            nearest.append(np.searchsorted((axis[1:] + axis[:-1]) / 2, place))
        gain = view.window.gain[*nearest] / damping(squares)
        places = np.ravel_multi_index(view.envelope.nonzero(), self.shape)
        self.gain, self.places = view.constant(seen * gain), torch.from_numpy(places).to(view.device)
        self.dark = view.constant(np.array(DARK_COUNT["poisson"]))
        unmasked = ndimage.uniform_filter(np.float32(1) - view.window.mask[*nearest], 3, mode="wrap")
        voxels = float(1 / (gain.size * view.mean_cell))  # of the scan, for each of the DFT
        self.weight = view.constant(2 * voxels * gain * unmasked.clip(LEAST_UNMASKED))

    def near(self, anchor: Tensor, exact: Tensor) -> tuple[Callable[[Tensor], Tensor], Tensor]:
        """The gradient as a function of the wave, and the photons that the stand-in sees."""
        first = self._transform(anchor)
        expected, photons = self._expected(first), (self.weight * (first * first.conj()).real).sum() / 2
        # The exact gradient shows where the anchor is brighter than the counts. Held to the anchor's
        # intensity, a spurious fringe there could only change its sign, and would never fade.
        pull = self._transform(exact / self.gain.numel())
        surplus = ((pull * first.conj()).real * self.gain / expected).relu_().minimum(self.weight)
        held = self.weight * self.held * (1 - self.dark / expected)
        counts, weight = expected * (self.weight - surplus), self.weight + held
        first *= held + surplus

        def gradient(wave: Tensor) -> Tensor:
            field = self._transform(wave)
            field.mul_(torch.addcdiv(weight, counts, self._expected(field), value=-1)).sub_(first)
            return exact + torch.fft.ifftn(field, norm="forward").view(-1).index_select(0, self.places)

        return gradient, photons

    def _transform(self, listed: Tensor) -> Tensor:
        padded = listed.new_zeros(self.gain.numel()).scatter_(0, self.places, listed)
        return torch.fft.fftn(padded.view(self.shape))

    def _expected(self, field: Tensor) -> Tensor:
        return torch.addcmul(self.dark, self.gain, (field * field.conj()).real)
