"""From the intensity that falls on a window to the pattern that it records:  factor * intensity + offset"""

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple, Self

from torch import Tensor

from .operator import Region
from .parts import Pull
from .separable import ALL, Along, separable


class Recording(NamedTuple):
    """Each array has the window's three axes, of length 1 where it does not change.

    Along an axis with a tent, the offset is given at that tent's nodes. Later terms must be even along it.
    """

    factor: Tensor | None = None
    offset: Tensor | None = None
    tents: Mapping[int, Tensor] = MappingProxyType({})

    def times(self, factor: Tensor) -> Self:
        product = factor if self.factor is None else self.factor * factor
        return self._replace(factor=product, offset=None if self.offset is None else self.offset * factor)

    def plus(self, offset: Tensor) -> Self:
        return self._replace(offset=offset if self.offset is None else self.offset + offset)

    def folded(self, matrices: dict[int, Tensor]) -> tuple[dict[int, Tensor], Self]:
        """The intensity's matrices, which take up a factor that changes along one axis; and what is left."""
        for axis, matrix in matrices.items():
            if self.factor is not None and self.factor.numel() == self.factor.shape[axis]:
                return matrices | {axis: matrix * self.factor.view(-1, 1)}, self._replace(factor=None)
        return matrices, self

    def of(self, intensity: Tensor, order: Sequence[int]) -> Tensor:
        """The pattern. The intensity's axes lie in memory in this `order`."""
        pattern = intensity if self.factor is None else intensity * self.factor
        return pattern if self.offset is None else pattern + separable(self.offset, self.tents, order)


class Recorder:
    """A `Recording` and its adjoint, slab by slab. Slabs and regions have their axes in this `order`."""

    def __init__(self, recording: Recording, order: Sequence[int]) -> None:
        factor, offset, tents = recording.factor, recording.offset, dict(recording.tents)
        last = max(tents, key=order.index, default=None)  # this one waits for the slabs
        self.spread = None if last is None else Along(tents.pop(last), order.index(last))
        self.factor = None if factor is None else factor.permute(*order)
        self.offset = None if offset is None else separable(offset, tents, order).permute(*order)

    def slope(
        self, intensity: Tensor, region: Region, of_pattern: Callable[[Tensor], Tensor]
    ) -> tuple[Tensor, list[Pull]]:
        """In the intensity, and the pulls on factor and offset. `of_pattern` may spend its pattern."""
        pattern, pulls, spread = intensity, [], self.spread and self.spread.anew()
        if self.factor is not None:
            scaled, factor = _part(self.factor, region)
            pattern = intensity * factor
        if self.offset is not None:
            added, offset = _part(self.offset, region, spread.axis if spread else None)
            pattern = spread(offset, region[spread.axis]).add_(pattern) if spread else pattern + offset
        slope = of_pattern(pattern.clone() if pattern is intensity else pattern)
        if self.offset is not None and self.offset.requires_grad:
            by_offset = spread.back(slope) if spread else slope.sum_to_size(offset.shape).clone()
            pulls.append(Pull(self.offset, added, by_offset))
        if self.factor is not None and self.factor.requires_grad:
            pulls.append(Pull(self.factor, scaled, (slope * intensity).sum_to_size(factor.shape)))
        return slope if self.factor is None else slope.mul_(factor), pulls


def _part(array: Tensor, region: Region, whole: int | None = None) -> tuple[Region, Tensor]:
    """Where the array covers this region, and its values there."""
    part = tuple(ALL if n == 1 or axis == whole else region[axis] for axis, n in enumerate(array.shape))
    return part, array.detach()[part]
