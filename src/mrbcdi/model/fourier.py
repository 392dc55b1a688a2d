"""The paper's operator: rotate, bulk-resample and shear the wave onto the scan's conjugate grid, then FFT.

The conjugate grid's steps, in voxels, are the columns of T = P^-T / N. With T = Q D S, a rotation times
a diagonal times a unit upper triangle, the three resamplings compose exactly for any basis. What remains
inexact is the paper's own: D is rounded to whole pixels of padding, and each step aliases a little.
"""

import warnings

import numpy as np
import torch
from scipy.fft import next_fast_len
from scipy.spatial.transform import Rotation
from torch import Tensor

from ..errors import MrbcdiError
from .operator import Change, Region
from .resampling import bulk, bulk_size, resized, rotate, shear

LARGEST_BUFFER = 384  # 0.9 GB for each of the arrays that autograd keeps


class FourierOperator:
    """Stands in for `FastOperator`, with the window as one slab. In double precision, as published."""

    order = (0, 1, 2)

    def __init__(
        self, p: np.ndarray, box: tuple[int, ...], axes: list[np.ndarray], device: torch.device
    ) -> None:
        reach = max(*box, *(max(-axis[0], axis[-1] + 1) for axis in axes))
        self.size = 2 * next_fast_len(int(np.ceil(reach)), real=True)
        if self.size > LARGEST_BUFFER:
            raise MrbcdiError(
                f"solver.operator: fourier would need arrays of {self.size}^3, and takes at most "
                f"{LARGEST_BUFFER}^3. Crop the scans, or use the fast operator."
            )
        self.regions: list[Region] = [(slice(None), slice(None), slice(None))]

        turn, triangle = np.linalg.qr(np.linalg.inv(p).T / self.size)
        signs = np.sign(np.diag(triangle))
        turn, triangle = turn * signs, signs[:, None] * triangle
        self.steps = np.diag(triangle)
        self.slopes = triangle / self.steps[:, None]
        self.volume = float(np.prod([self.size / bulk_size(self.size, step) for step in self.steps]))

        # Swapping and reversing the box's axes is exact, and leaves a small proper rotation for the shears.
        relabellings = Rotation.create_group("O").as_matrix().round() * np.sign(np.linalg.det(turn))
        relabelling = max(relabellings, key=lambda matrix: np.sum(matrix * turn))
        self.box_order = np.abs(relabelling).argmax(0).tolist()
        self.reversed = np.flatnonzero(relabelling.sum(0) < 0).tolist()
        with warnings.catch_warnings(action="ignore"):  # at gimbal lock any of the equivalent angles serves
            self.angles = Rotation.from_matrix(turn.T @ relabelling).as_euler("xyz")

        # The buffer's origin is a voxel's centre, which the centre of an even box is not.
        origin = relabelling @ [0.5 * (box[axis] % 2 == 0) for axis in self.box_order]
        self.ramps = [
            torch.tensor(np.exp(-2j * np.pi * shift * axis), device=device)
            for shift, axis in zip(origin @ p, axes, strict=True)
        ]
        # Measured windows are centred between pixels and unevenly stepped, which no FFT can sample.
        self.whole = all(np.array_equal(axis, axis.round()) for axis in axes)
        m = np.fft.fftfreq(self.size)
        self.samplers = [
            torch.tensor(
                axis.astype(int) % self.size if self.whole else np.exp(-2j * np.pi * np.outer(m, axis)),
                device=device,
            )
            for axis in axes
        ]

    def __call__(self, wave: Tensor) -> Tensor:
        """The far field's real and imaginary parts on the whole window. Differentiable."""
        x = wave.to(torch.complex128).permute(self.box_order).flip(self.reversed)
        x = torch.fft.ifftshift(x * self.volume)
        for axis in range(3):
            x = resized(x, axis, self.size)
        for axis, angle in enumerate(self.angles):
            x = rotate(x, axis, angle)
        for axis, step in enumerate(self.steps):
            x = bulk(x, axis, step)
        for axis in (1, 0):
            x = shear(x, axis, self.slopes[axis])

        if self.whole:
            x = torch.fft.fftn(x)
        for axis, sampler in enumerate(self.samplers):
            x = x.index_select(axis, sampler) if self.whole else torch.tensordot(x, sampler, ([0], [0]))
        first, second, third = self.ramps
        x = (x * (first[:, None, None] * torch.outer(second, third))).to(wave.dtype)
        return torch.stack([x.real, x.imag])

    def round_trip(self, wave: Tensor, change: Change) -> Tensor:
        """Forward, through `change`, and back by autograd."""
        with torch.enable_grad():
            wave = wave.detach().requires_grad_()
            field = self(wave)
        [changed] = change(iter([field.detach().clone()]))
        return torch.autograd.grad(field, wave, changed)[0]
