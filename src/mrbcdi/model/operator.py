"""The fast operator, from a wave on the box to its far field on a scan's own voxels:

    F[n] = sum_m wave[m] exp(-2 pi i m . P a(n))

Here m counts voxels from the box's centre, a(n) are the scan's axes, and P = voxel x steps. With the
axes suitably ordered P = V W, V unit lower and W upper triangular, and k = W a(n) gives the phase

    k1 (m1 + V21 m2 + V31 m3)  +  k2 (m2 + V32 m3)  +  k3 m3.

So the sum is exact, one axis at a time, on a small grid of nodes in k1 and k2 and at the scan's own
k3. Band-limited interpolation then takes k2 and k1 to the scan's values. Every large step is a real
matrix product, and the last two run slab by slab, so that a slab's misfit is taken while it is in cache.
"""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from ..data import voxel_axes
from .bandlimited import interpolation, node_count

SLAB_VOXELS = 2**18  # the fastest size measured; a slab's arrays then fit in a core's share of the cache
MOST_KEPT = 2**23  # voxels of a window, to spare memory
STRIDED_WORK = 80  # multiplications take as long as reading a voxel of a slab that is thin in the last axis

T = TypeVar("T")
Region = tuple[slice, ...]
WHOLE = (slice(None),) * 3
Change = Callable[[Iterator[Tensor]], Iterable[Tensor]]
"""From the slabs' fields to new ones. If it takes them one at a time, each stays in cache."""


@dataclass(frozen=True)
class _Factors:
    """P = V W for one order of the box's axes and the window's."""

    box_order: tuple[int, ...]
    window_order: tuple[int, ...]
    v: np.ndarray
    w: np.ndarray
    bands: np.ndarray  # the largest |k1| and |k2|
    extents: np.ndarray  # the largest factors of k1 and k2 in the phase


def _factorise(p: np.ndarray, envelope: np.ndarray, axes: list[np.ndarray], valid: np.ndarray) -> _Factors:
    """The factors that need the fewest multiplications."""
    box, window = envelope.shape, valid.shape
    m, a = outline(voxel_axes(box, 1), envelope), outline(axes, valid)
    options = []
    for box_order, window_order in itertools.product(itertools.permutations(range(3)), repeat=2):
        v, w = np.eye(3), p[np.ix_(box_order, window_order)]
        for row, pivot in ((1, 0), (2, 0), (2, 1)):
            v[row, pivot] = w[row, pivot] / (w[pivot, pivot] or 1e-30)
            w[row] -= v[row, pivot] * w[pivot]
        if np.abs(v).max() > 10:
            continue
        extents = np.abs(v.T[:2, np.argsort(box_order)] @ m).max(1)
        bands = np.abs(w[:2, np.argsort(window_order)] @ a).max(1).clip(1e-3)
        r1, r2 = node_count(bands[0], extents[0]), node_count(bands[1], extents[1])
        n1, n2, n3 = (window[axis] for axis in window_order)
        work = r1 * (n3 * n2 * (n1 + r2) + r2 * box[box_order[2]] * (n3 + r1 + 2 * box[box_order[1]]))
        if valid.size > MOST_KEPT and window_order[2] == 2:
            work += STRIDED_WORK * valid.size
        options.append((work, _Factors(box_order, window_order, v, w, bands, extents)))
    return min(options, key=lambda option: option[0])[1]


class FastOperator:
    """One scan's operator. The wave must vanish outside `envelope`, a mask on the box, and the far
    field is meaningless outside `valid`, a mask on the window. The tighter both are, the less is computed.

    A slab's field is a real tensor: the real and the imaginary part, then the window's axes in the order
    `order`. The slabs cover the window's `regions`, also in that order.
    """

    def __init__(
        self,
        p: np.ndarray,
        envelope: np.ndarray,
        axes: list[np.ndarray],
        valid: np.ndarray,
        device: torch.device,
        slab_voxels: int | None = SLAB_VOXELS,
    ) -> None:
        factors = _factorise(p, envelope, axes, valid)
        v, w = factors.v, factors.w
        self.box_order = factors.box_order[::-1]
        self.box_back = np.argsort(self.box_order).tolist()
        self.order = factors.window_order[::-1]
        self.shape = tuple(valid.shape[axis] for axis in self.order)
        self.regions = slab_regions(valid.transpose(self.order), slab_voxels)

        m1, m2, m3 = (voxel_axes(envelope.shape, 1)[axis] for axis in factors.box_order)
        a1, a2, a3 = (axes[axis] for axis in factors.window_order)
        first, second = (interpolation(factors.bands[i], factors.extents[i]) for i in range(2))

        def tensor(array: np.ndarray) -> Tensor:
            single = np.complex64 if np.iscomplexobj(array) else np.float32
            return torch.from_numpy(np.ascontiguousarray(array, single)).to(device)

        def phase(m: np.ndarray, k: np.ndarray) -> np.ndarray:
            return np.exp(-2j * np.pi * np.multiply.outer(m, k))

        sum_1 = phase(m1, first.nodes) * (1 - 1j) / 2  # the factor belongs to the fold
        sum_1 = np.stack([sum_1, 1j * sum_1], 1).reshape(2 * len(m1), -1).view(float)  # on the two parts
        self.sum_1, self.from_1 = tensor(sum_1), tensor(_negated(sum_1.T))
        by_m3, by_m2 = (tensor(phase(m, first.nodes)) for m in (v[2, 0] * m3, v[1, 0] * m2))
        self.shear = by_m3[:, None] * by_m2
        self.sum_2 = tensor(phase(v[2, 1] * m3, second.nodes))[..., None] * tensor(phase(second.nodes, m2))
        # The adjoint works on conjugates, so that it has the same phase factors. Its matrices take the signs.
        self.to_series, self.from_series = tensor(first.coefficients.T), tensor(_negated(first.coefficients))
        self.fold = tensor(np.array([-1, 1])).view(2, 1, 1, 1)
        hartley = phase(w[2, 2] * a3, m3)
        self.sum_3 = tensor(hartley.real - hartley.imag)

        at_k2 = tensor(second.phasors(w[1, 2] * a3))[:, None], tensor(second.phasors(w[1, 1] * a2))
        shifts = tensor(first.phasors(-w[0, 2] * a3))[:, None], tensor(first.phasors(-w[0, 1] * a2))
        at_k1, coefficients = first.phasors(w[0, 0] * a1), tensor(second.coefficients)
        to_k1, from_k1 = tensor(at_k1.view(float)), tensor(at_k1.conj().view(float))

        def slab(region: Region) -> _Slab:
            phasors, shift = (by_3[region[0]] * by_2[region[1]] for by_3, by_2 in (at_k2, shifts))
            to_k2 = torch.view_as_real(phasors).flatten(2) @ coefficients
            return _Slab(region, to_k2, shift, to_k1[region[2]].T.contiguous(), from_k1[region[2]])

        self._slab, self._kept = slab, kept(slab, self.regions, valid.size)

    def slabs(self) -> Iterable["_Slab"]:
        return self._kept or map(self._slab, self.regions)

    def __call__(self, wave: Tensor) -> Tensor:
        """The far field's two parts on the whole window, in the scan's order of axes. Differentiable."""
        return _Linear.apply(self, wave).permute(0, *(1 + np.argsort(self.order)))

    def forward(self, wave: Tensor) -> Tensor:
        field = self.sum_3.new_zeros(2, *self.shape)
        for region, part in zip(self.regions, self.by_slab(wave), strict=True):
            field[:, *region] = part
        return field

    def by_slab(self, wave: Tensor) -> Iterator[Tensor]:
        lines = self._to_lines(wave)
        return (slab.forward(lines) for slab in self.slabs())

    def adjoint(self, field: Tensor) -> Tensor:
        lines = field.new_empty(2, self.shape[0], self.sum_2.shape[1], len(self.to_series))
        for slab in self.slabs():
            slab.adjoint(field[:, *slab.region].contiguous(), lines)
        return self._from_lines(lines)

    def round_trip(self, wave: Tensor, change: Change) -> Tensor:
        """Forward, through `change`, and back by the adjoint."""
        lines, waiting = self._to_lines(wave), deque[_Slab]()

        def fields() -> Iterator[Tensor]:
            for slab in self.slabs():
                waiting.append(slab)
                yield slab.forward(lines)

        for field in change(fields()):
            waiting.popleft().adjoint(field, lines)
        return self._from_lines(lines)

    def _to_lines(self, wave: Tensor) -> Tensor:
        """To (part, n3, node of k2, term of the series in k1)."""
        x = wave.permute(self.box_order).contiguous().view(torch.float32) @ self.sum_1
        x = x.view(torch.complex64).mul_(self.shear)
        x = torch.view_as_real(self.sum_2 @ x).permute(3, 0, 1, 2).contiguous()
        x = x @ self.to_series
        x.addcmul_(x.flip(0, 1), self.fold)  # x[m3] + i x[-m3], whose sum over m3 is real (Hartley)
        return (self.sum_3 @ x.flatten(2)).unflatten(2, x.shape[2:])

    def _from_lines(self, lines: Tensor) -> Tensor:
        x = (self.sum_3.T @ lines.flatten(2)).unflatten(2, lines.shape[2:])
        x = x.addcmul_(x.flip(0, 1), self.fold, value=-1) @ self.from_series
        x = (self.sum_2.mT @ torch.complex(x[0], -x[1])).mul_(self.shear)
        x = x.view(torch.float32) @ self.from_1
        return x.view(torch.complex64).permute(self.box_back)


class _Linear(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, operator: FastOperator, wave: Tensor) -> Tensor:
        ctx.operator = operator
        return operator.forward(wave)

    @staticmethod
    def backward(ctx: Any, *outer: Tensor) -> tuple[None, Tensor]:
        return None, ctx.operator.adjoint(outer[0])


@dataclass(frozen=True)
class _Slab:
    """The last two steps, for some planes of the window."""

    region: Region
    to_k2: Tensor
    shift: Tensor
    to_k1: Tensor
    from_k1: Tensor  # laid out on its own; a product with a transposed view takes twice as long

    def forward(self, lines: Tensor) -> Tensor:
        x = self.to_k2 @ lines[:, self.region[0]]
        torch.view_as_complex(x.view(2, *self.shift.shape, 2)).mul_(self.shift)
        return x @ self.to_k1

    def adjoint(self, field: Tensor, lines: Tensor) -> None:
        x = field @ self.from_k1
        torch.view_as_complex(x.view(2, *self.shift.shape, 2)).mul_(self.shift)
        lines[:, self.region[0]] = self.to_k2.mT @ x


def _negated(matrix: np.ndarray) -> np.ndarray:
    """In every second row, which an imaginary part meets."""
    return matrix * np.resize([1, -1], len(matrix))[:, None]


def kept(make: Callable[[Region], T], regions: list[Region], voxels: int) -> list[T]:
    """What each region needs; or nothing for a large window in slabs, which makes it anew for each use."""
    return [] if len(regions) > 1 and voxels > MOST_KEPT else list(map(make, regions))


def outline(axes: list[np.ndarray], valid: np.ndarray) -> np.ndarray:
    """Valid voxels that end their lines, as columns. A linear function is largest at one of them."""
    corners = valid.copy()
    for axis in range(3):
        lines = np.moveaxis(valid, axis, 0)
        np.moveaxis(corners, axis, 0)[1:-1] &= ~(lines[2:] & lines[:-2])
    indices = np.unravel_index(np.flatnonzero(corners), valid.shape)
    return np.array([axis[index] for axis, index in zip(axes, indices, strict=True)])


def slab_regions(valid: np.ndarray, slab_voxels: int | None) -> list[Region]:
    """Slabs that cover every plane, each trimmed to its valid part."""
    if slab_voxels is None:
        return [WHOLE]
    count = int(np.clip(round(valid.size / slab_voxels), 1, len(valid)))
    regions = []
    for planes in np.array_split(np.arange(len(valid)), count):
        used = np.asarray(valid[planes].any(0))
        rows, columns = (np.flatnonzero(used.any(axis)) if used.any() else [0] for axis in (1, 0))
        regions.append(tuple(slice(index[0], index[-1] + 1) for index in (planes, rows, columns)))
    return regions
