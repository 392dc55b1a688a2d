"""From the intensity that falls on a window to the pattern that it records:  factor * intensity + offset"""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple, Self

from torch import Tensor

from .separable import separable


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

    def of(self, intensity: Tensor, order: Sequence[int]) -> Tensor:
        """The pattern. The intensity's axes lie in memory in this `order`."""
        pattern = intensity if self.factor is None else intensity * self.factor
        return pattern if self.offset is None else pattern + separable(self.offset, self.tents, order)
