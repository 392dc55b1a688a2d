"""An area detector, and the directions in which things are mounted."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from .base import Section, Vector
from .typed import MILLIMETRES, first_and_last, with_unit


def _in_order(span: tuple[int, int]) -> tuple[int, int]:
    if span[0] > span[1]:
        raise ValueError("give the lower index first")
    return span


def _has_length(vector: Vector) -> Vector:
    if not 1e-6 < np.linalg.norm(vector) < 1e6:
        raise ValueError(f"{list(vector)} is no direction")
    return vector


Span = Annotated[
    tuple[NonNegativeInt, NonNegativeInt], BeforeValidator(first_and_last), AfterValidator(_in_order)
]
Seam = tuple[PositiveInt, Annotated[int, Field(ge=1, le=512)]]
Direction = Literal["x+", "x-", "y+", "y-", "z+", "z-"] | Annotated[Vector, AfterValidator(_has_length)]
MICROMETRES = {unit: 1000 * worth for unit, worth in MILLIMETRES.items()}


def unit_vector(direction: Direction) -> np.ndarray:
    if isinstance(direction, str):
        return np.eye(3)["xyz".index(direction[0])] * int(f"{direction[1]}1")
    return np.divide(direction, np.linalg.norm(direction))


def opposite(direction: Direction) -> Direction:
    if isinstance(direction, str):
        return direction.translate(str.maketrans("+-", "-+"))  # type: ignore[return-value]
    return (-direction[0], -direction[1], -direction[2])


class Patch(Section):
    """A rectangle of pixels. Indices count from 0, and both ends are included."""

    rows: Span | None = None
    """The first and last row. Left out, all rows."""
    columns: Span | None = None
    """The first and last column. Left out, all columns."""


class Detector(Section):
    """An area detector."""

    pixel_um: Annotated[float, Field(ge=0.1, le=1000), BeforeValidator(with_unit(MICROMETRES))]
    """The edge of a square pixel."""
    rows: Direction
    """The lab direction in which the row index grows, with the detector circles at zero. A vector
    gives any tilt."""
    columns: Direction
    """The same for the column index."""
    disputed: tuple[Literal["rows", "columns"], ...] = ()
    """As the beamline's `disputed`, for this detector alone."""
    roll_deg: Annotated[float, Field(ge=-180, le=180)] = 0
    """Its turn about the direct beam: `detrot` of xrayutilities, as its calibration gives it."""
    tilt_deg: Annotated[float, Field(ge=-80, le=80)] = 0
    """The angle between its normal and the direct beam: `tilt` of xrayutilities."""
    tilt_azimuth_deg: Annotated[float, Field(ge=-360, le=360)] = 0
    """The direction of that tilt: `tiltazimuth` of xrayutilities."""
    distance_mm: PositiveFloat | None = None
    """For one that is fixed to its arm. The files and the config go first."""
    shape: tuple[PositiveInt, PositiveInt] | None = None
    """Rows and columns of the whole chip as it is saved. Left out, the frames are the whole chip."""
    row_seams: tuple[Seam, ...] = ()
    """Gaps that the saved frames leave out: the row after each gap, and its width in pixels."""
    column_seams: tuple[Seam, ...] = ()
    """The same for columns."""
    bad: tuple[Patch, ...] = ()
    """Parts of the chip that are always masked, such as gaps that the frames do hold."""
    saturation: PositiveFloat | None = None
    """Counts from this value up are masked."""

    @model_validator(mode="after")
    def _axes_differ(self) -> Self:
        rows, columns = unit_vector(self.rows), unit_vector(self.columns)
        if abs(rows @ columns) > 0.02 or abs(np.cross(rows, columns)[2]) < 0.1:
            raise ValueError("rows and columns run at right angles and across the beam, as x and y do")
        return self
