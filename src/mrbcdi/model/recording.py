"""From the intensity that falls on a window to the pattern that it records:

factors * (intensity + shift . grad intensity) + offset
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from types import MappingProxyType
from typing import NamedTuple, Self

from torch import Tensor

from .separable import along, separable

SLOPE = {1: 3 / 4, 2: -3 / 20, 3: 1 / 60}  # central differences; true to 7% up to a quarter cycle a pixel


class Recording(NamedTuple):
    """Each array has the window's three axes, of length 1 where it does not change.

    Along an axis with a tent, the offset is given at that tent's nodes. Later terms must be even along it.
    """

    shifts: tuple[Tensor, ...] = ()  # of the pixels' centres, along the rows and the columns
    factors: tuple[Tensor, ...] = ()
    offset: Tensor | None = None
    tents: Mapping[int, Tensor] = MappingProxyType({})

    def times(self, factor: Tensor) -> Self:
        offset = None if self.offset is None else self.offset * factor
        return self._replace(factors=(*self.factors, factor), offset=offset)

    def plus(self, offset: Tensor) -> Self:
        return self._replace(offset=offset if self.offset is None else self.offset + offset)

    def of(self, intensity: Tensor, order: Sequence[int]) -> Tensor:
        """The pattern. The intensity's axes lie in memory in this `order`."""
        if self.shifts:
            rows, columns = (along(intensity, _slope(intensity, axis), axis, order) for axis in (1, 2))
            intensity = intensity.addcmul(rows, self.shifts[0]).addcmul_(columns, self.shifts[1]).relu_()
        pattern = reduce(Tensor.mul, self.factors, intensity)
        return pattern if self.offset is None else pattern + separable(self.offset, self.tents, order)


def _slope(intensity: Tensor, axis: int) -> Tensor:
    """The matrix of the derivative along this axis. It is zero near the ends, where it is not known."""
    size, reach = intensity.shape[axis], len(SLOPE)
    matrix = intensity.new_zeros(size, size)
    for distance, weight in SLOPE.items():
        matrix.diagonal(distance).fill_(weight)
        matrix.diagonal(-distance).fill_(-weight)
    matrix[:reach], matrix[-reach:] = 0, 0
    return matrix
