"""The paper's Fourier resampling of a 3D wave, differentiable by autograd.

Arrays are in the order of the FFT, with the origin at index 0. Each function returns the wave at
linearly mapped positions, out[m] = wave[T m], on an array of the same shape.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

LARGEST_TURN = math.pi / 4  # beyond this, a shear may carry the crystal across the array's edge


def bulk_size(size: int, step: float) -> int:
    """The spectrum's length after padding or truncating whole pixels on both sides.

    The step that `bulk` really takes is `size / bulk_size(size, step)`.
    """
    return max(size + 2 * round(size * (1 / step - 1) / 2), 2)


def bulk(wave: Tensor, axis: int, step: float) -> Tensor:
    """Sample one axis in steps of `step` voxels."""
    size, padded = wave.shape[axis], bulk_size(wave.shape[axis], step)
    if padded == size:
        return wave
    spectrum = resized(torch.fft.fft(wave, dim=axis, norm="forward"), axis, padded)
    return resized(torch.fft.ifft(spectrum, dim=axis, norm="forward"), axis, size)


def shear(wave: Tensor, axis: int, slopes: Sequence[float] | np.ndarray) -> Tensor:
    """Sample at x[axis] + slopes . x. The slope of `axis` itself is not used."""
    others = [other for other in range(3) if other != axis and abs(slopes[other]) > 1e-12]
    if not others:
        return wave
    spectrum, frequencies = torch.fft.fft(wave, dim=axis), _indices(wave, axis) / wave.shape[axis]
    for other in others:
        spectrum = spectrum * torch.exp(2j * math.pi * slopes[other] * frequencies * _indices(wave, other))
    return torch.fft.ifft(spectrum, dim=axis)


def rotate(wave: Tensor, axis: int, angle: float) -> Tensor:
    """Turn the crystal right-handedly about an axis, by three shears for each step of up to 45 degrees."""
    first, second = (axis + 1) % 3, (axis + 2) % 3
    steps = math.ceil(abs(angle) / LARGEST_TURN - 1e-9)
    for _ in range(steps):
        outer, inner = math.tan(angle / steps / 2), -math.sin(angle / steps)
        for along, by, slope in ((first, second, outer), (second, first, inner), (first, second, outer)):
            wave = shear(wave, along, slope * np.eye(3)[by])
    return wave


def resized(array: Tensor, axis: int, size: int) -> Tensor:
    """Padded with zeros, or truncated, at the far ends of an axis."""
    kept = min(size, array.shape[axis])
    head, tail = array.narrow(axis, 0, (kept + 1) // 2), array.narrow(axis, -(kept // 2), kept // 2)
    gap = array.new_zeros([size - kept if a == axis else n for a, n in enumerate(array.shape)])
    return torch.cat([head, gap, tail], axis)


def _indices(wave: Tensor, axis: int) -> Tensor:
    """0, 1, ..., -2, -1 along one axis."""
    size = wave.shape[axis]
    indices = torch.fft.fftfreq(size, 1 / size, dtype=wave.real.dtype, device=wave.device)
    return indices.view([-1 if a == axis else 1 for a in range(3)])
