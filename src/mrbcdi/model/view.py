"""One scan as a box of voxels sees it."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ..data import Scan
from ..errors import MrbcdiError
from .fourier import FourierOperator
from .operator import SLAB_VOXELS, FastOperator

BAND = 0.5  # cycles per voxel. A voxel model's spectrum is periodic, so counts beyond this cannot be fitted.
RIM_STEPS = 2  # past the band, that a whole window also computes: about as far as a blur reaches


class View:
    """`window` is the part of `scan` within the band. The wave must vanish outside `envelope`.

    `whole` keeps the window in one slab, which terms that act on the pattern need.
    """

    def __init__(
        self,
        scan: Scan,
        voxel_nm: float,
        envelope: np.ndarray,
        device: torch.device,
        whole: bool = True,
        operator: str = "fast",
        rim: bool = True,
    ) -> None:
        self.scan, self.voxel_nm, self.envelope, self.device = scan, voxel_nm, envelope, device
        self.window = window = scan.within(BAND / voxel_nm)
        if not window.counts[~window.mask].any():
            raise MrbcdiError(f"scan {scan.name}: no counts lie within reach of a {voxel_nm:.3g} nm voxel")
        self.g = torch.tensor(scan.g, dtype=torch.float32, device=device)
        p, cycles = voxel_nm * scan.steps, window.distance() * np.float32(voxel_nm)
        self.cell = abs(np.linalg.det(p))  # the volume of one step, in cycles per voxel
        self.band = cycles <= BAND
        self.used = self.band & ~window.mask
        self.photons = float(window.counts.sum(dtype=float, where=self.used))
        # A voxel holds the mean of the crystal over its cube. That damps the intensity by this factor.
        self.damping = np.exp(-(np.pi**2) / 3 * np.minimum(cycles, BAND) ** 2)
        valid = cycles <= BAND + rim * RIM_STEPS * np.linalg.norm(p, axis=0).max()
        slab_voxels = None if whole or device.type != "cpu" else SLAB_VOXELS
        self.operator = (
            FastOperator(p, envelope, window.axes, valid, device, slab_voxels)
            if operator == "fast"
            else FourierOperator(p, envelope.shape, window.axes, device)
        )

    @property
    def gain(self) -> np.ndarray:
        return self.window.gain * self.used

    @cached_property
    def sharpening(self) -> Tensor:
        """Undoes the damping, so that densities between 0 and 1 can stand for a sharp facet."""
        return self.tensor(1 / self.damping)

    def tensor(self, array: np.ndarray) -> Tensor:
        """An array on the window, laid out in memory as the operator's field is."""
        laid_out = np.ascontiguousarray(array.transpose(self.operator.order), np.float32)
        return torch.from_numpy(laid_out).to(self.device).permute(*np.argsort(self.operator.order))
