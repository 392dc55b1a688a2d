"""The `crop` section."""

from typing import Annotated

from pydantic import Field

from .base import Section

Side = Annotated[int, Field(ge=4, le=512)]
Factor = Annotated[int, Field(ge=1, le=128)]


class Window(Section):
    """The part of a scan that is kept. For a measured scan the axes are frame, row and column."""

    shape: tuple[Side, Side, Side] = (256, 256, 256)
    """The most voxels kept around the peak along each axis, before binning."""
    bin: tuple[Factor, Factor, Factor] = (1, 1, 1)
    """Voxels summed into one along each axis."""
