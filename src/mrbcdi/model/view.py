"""One scan as a box of voxels sees it."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ..data import Scan
from ..errors import MrbcdiError
from .box import shared_box
from .fourier import FourierOperator
from .operator import MOST_KEPT, SLAB_VOXELS, WHOLE, FastOperator, Region, slab_regions
from .parts import reordered
from .sampling import Sampler

BAND = 0.5  # cycles per voxel. A voxel model's spectrum is periodic, so counts beyond this cannot be fitted.
RIM = 4  # nodes of a resampled grid beyond the fitted band
EDGE_RIM = 2  # the same beyond `BAND` itself, where the voxel model's own error is the larger
DAMPING = np.pi**2 / 3
DOUBLINGS = DAMPING / math.log(2)  # torch takes powers of 2 the faster


def damping(squares: np.ndarray) -> np.ndarray:
    """Of the intensity at these squared cycles per voxel, since a voxel is a mean over its cube."""
    return np.exp(np.float32(-DAMPING) * np.minimum(squares, BAND**2))


class View:
    """`window` is the part of `scan` within the band. The wave must vanish outside `envelope`.

    The far field is computed on `grid`. That is the window, unless the view is `resampled`, as terms that act
    on the sampling need. The window is cut into `regions`, unless it is to stay `whole`.
    `steps` replaces the scan's, and leaves the choice of the fitted voxels as it is.
    """

    def __init__(
        self,
        scan: Scan,
        voxel_nm: float,
        envelope: np.ndarray,
        device: torch.device,
        whole: bool = True,
        operator: str = "fast",
        resampled: bool = False,
        steps: np.ndarray | None = None,
        band: float = BAND,
    ) -> None:
        self.scan, self.voxel_nm, self.envelope, self.device = scan, voxel_nm, envelope, device
        self.box = shared_box(envelope, voxel_nm, device)
        self.reach, self.region = band, scan.region_within(band / voxel_nm)
        self.window = window = scan.take(self.region)
        if not ((window.counts > 0) & ~window.mask).any():
            raise MrbcdiError(f"scan {scan.name}: no counts lie within reach of a {voxel_nm:.3g} nm voxel")
        self.g = torch.tensor(scan.g, dtype=torch.float32, device=device)
        self.steps = scan.steps if steps is None else steps
        p, in_band = voxel_nm * self.steps, self.in_band()
        self.cell = abs(np.linalg.det(p))  # the volume of one step, in cycles per voxel
        self.mean_cell = self.cell * np.prod([(np.ptp(a) + 1) / len(a) for a in window.axes])  # of one count
        self.used, self.area = in_band & ~window.mask, window.by_frame(in_band)
        self.frame_photons = window.by_frame(map(np.multiply, window.counts, self.used))
        self.photons = float(self.frame_photons.sum())
        self.grid, self.sampler, self.grid_reach, valid = window.axes, None, band, in_band
        if resampled:
            rim = RIM if band < BAND else EDGE_RIM
            self.sampler = Sampler(window, self.box.spans(window.steps), band / voxel_nm, rim, device)
            self.grid, self.grid_reach = self.sampler.axes, float(band + self.sampler.rim * voxel_nm)
            valid = replace(window, axes=self.grid).squared_distance(voxel_nm) <= self.grid_reach**2
        slab_voxels = None if whole or device.type != "cpu" or operator != "fast" else SLAB_VOXELS
        self.operator = (
            FastOperator(p, envelope, self.grid, valid, device, slab_voxels)
            if operator == "fast"
            else FourierOperator(p, envelope.shape, self.grid, device)
        )
        self.back = np.argsort(self.operator.order).tolist()  # from the operator's axes to the scan's
        regions = slab_regions(in_band.transpose(self.operator.order), slab_voxels)
        self.regions = [tuple(region[axis] for axis in self.back) for region in regions]

    @property
    def gain(self) -> np.ndarray:
        return self.window.gain * self.used

    def in_band(self) -> np.ndarray:
        """The window's voxels within the band, masked or not."""
        return self.window.squared_distance(self.voxel_nm) <= self.reach**2

    def sharpening_on(self, region: Region) -> Tensor:
        """Undoes the damping, so that densities between 0 and 1 can stand for a sharp facet.

        It is given on this part of the grid, in the operator's order, and is zero where no count needs it.
        """
        if math.prod(map(len, self.grid)) <= MOST_KEPT:
            return self.sharpening[region].permute(self.operator.order)
        return self._sharpening(region)

    def _sharpening(self, region: Region) -> Tensor:
        (line, plane, rest), (some, *part) = self._exponent_parts, (region[a] for a in self.operator.order)
        root = line[some, None, None] + plane[*part]
        exponent = torch.addcmul(rest[*part], root, root)
        limit = 1.0001 * DOUBLINGS * self.grid_reach**2  # with room for rounding
        within = torch.le(exponent, limit, out=root)
        return exponent.clamp_(max=DOUBLINGS * BAND**2).exp2_().mul_(within)

    @cached_property
    def _exponent_parts(self) -> list[Tensor]:
        order = list(self.operator.order)
        grid = replace(self.window, axes=[self.grid[a] for a in order], steps=self.window.steps[:, order])
        return list(map(self.constant, grid.distance_parts(self.voxel_nm * DOUBLINGS**0.5)))

    @cached_property
    def sharpening(self) -> Tensor:
        """On the whole grid."""
        return self._sharpening(WHOLE).permute(*self.back)

    def tensor(self, array: np.ndarray) -> Tensor:
        """An array on the window or the grid, laid out in memory as the operator's field is."""
        return self.slab(array).permute(*self.back)

    def slab(self, array: np.ndarray) -> Tensor:
        """The same, with its axes in the operator's order too."""
        plain = torch.from_numpy(array.astype(np.float32, copy=False))
        return reordered(plain, self.operator.order).contiguous().to(self.device)

    def by_frame(self, values: Tensor) -> Tensor:
        """The sum over each frame of an array on the window."""
        return values.sum([axis for axis in range(3) if axis != self.scan.rocking_axis])

    def listed(self, field: np.ndarray) -> Tensor:
        """A field on the box, as `Box.listed` gives it."""
        return self.constant(field[..., self.envelope])

    def constant(self, array: np.ndarray) -> Tensor:
        """Any other array, on the device."""
        return self.g.new_tensor(np.ascontiguousarray(array))
