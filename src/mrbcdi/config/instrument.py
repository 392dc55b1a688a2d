"""A beamline as data: its circles, the names of its motors, and its detectors."""

from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import yaml
from pydantic import AfterValidator, Field, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from .base import Section, merged

SHIPPED = Path(__file__).parents[1] / "instruments"


def _in_order(span: tuple[int, int]) -> tuple[int, int]:
    if span[0] > span[1]:
        raise ValueError("give the lower index first")
    return span


Span = Annotated[tuple[NonNegativeInt, NonNegativeInt], AfterValidator(_in_order)]
Seam = tuple[PositiveInt, Annotated[int, Field(ge=1, le=512)]]
PixelDirection = Literal["x+", "x-", "y+", "y-"]


class Patch(Section):
    """A rectangle of pixels. Indices count from 0, and both ends are included."""

    rows: Span | None = None
    """The first and last row. Left out, all rows."""
    columns: Span | None = None
    """The first and last column. Left out, all columns."""


class Detector(Section):
    """An area detector."""

    pixel_um: Annotated[float, Field(ge=0.1, le=1000)]
    """The edge of a square pixel."""
    rows: PixelDirection
    """The lab direction in which the row index grows, with the detector circles at zero."""
    columns: PixelDirection
    """The same for the column index."""
    roll_deg: Annotated[float, Field(ge=-180, le=180)] = 0
    """Its turn about the direct beam: `detrot` of xrayutilities, as its calibration gives it."""
    tilt_deg: Annotated[float, Field(ge=-80, le=80)] = 0
    """The angle between its normal and the direct beam: `tilt` of xrayutilities."""
    tilt_azimuth_deg: Annotated[float, Field(ge=-360, le=360)] = 0
    """The direction of that tilt: `tiltazimuth` of xrayutilities."""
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
        if self.rows[0] == self.columns[0]:
            raise ValueError("of rows and columns, one runs along x and the other along y")
        return self


class Circle(Section):
    """One rotation of the diffractometer."""

    motor: str
    """Its motor's name."""
    axis: Literal["x+", "x-", "y+", "y-", "z+", "z-"]
    """Its lab axis with all circles at zero, as xrayutilities writes it: `+` is right-handed."""
    aliases: tuple[str, ...] = ()
    """Other names that files use for the motor."""
    default: float | None = None
    """Its angle in degrees where a file does not have the motor."""

    @property
    def names(self) -> tuple[str, ...]:
        return (self.motor, *self.aliases)


class Instrument(Section):
    """A diffractometer. The lab frame has x outboard, y up and z along the beam."""

    base: str | None = None
    """A shipped beamline to start from. The other keys are merged into it."""
    sample_circles: Annotated[tuple[Circle, ...], Field(min_length=1)]
    """From the outermost to the innermost."""
    detector_circles: tuple[Circle, ...]
    """From the outermost to the innermost. A circle that also carries the sample is in both lists."""
    offsets: dict[str, float] = Field(default_factory=dict)
    """Degrees added to each motor's reading, by motor name."""
    detectors: Annotated[dict[str, Detector], Field(min_length=1)]
    """The detectors, under the names that the files use."""
    energy_motors: tuple[str, ...] = ()
    """Names of the photon energy in the files. In each such list, the first that is found is used."""
    distance_motors: tuple[str, ...] = ()
    """Names of the detector's distance in mm."""
    monitors: tuple[str, ...] = ()
    """Names of the counter that integrates the incident beam over each frame."""
    exposures: tuple[str, ...] = ()
    """Names of the counter that holds each frame's exposure time."""
    spec_detector_line: str | None = None
    """The SPEC header line, without its #, that names the detector."""
    spec_region_line: str | None = None
    """The SPEC header line that gives the saved region: first column, columns, first row, rows."""

    @model_validator(mode="before")
    @classmethod
    def _start_from_base(cls, raw: Any) -> Any:
        if isinstance(raw, str):
            raw = {"base": raw}
        if isinstance(raw, dict) and isinstance(raw.get("base"), str):
            if raw["base"] not in shipped():
                raise ValueError(
                    f"{raw['base']} is not one of {', '.join(shipped())}; describe it in the config"
                )
            return merged(shipped()[raw["base"]], raw)
        return raw

    @model_validator(mode="after")
    def _offsets_name_motors(self) -> Self:
        self.by_motor(self.offsets)
        return self

    @property
    def circles(self) -> dict[str, Circle]:
        """All circles by motor name."""
        return {circle.motor: circle for circle in (*self.sample_circles, *self.detector_circles)}

    def by_motor(self, values: dict[str, Any]) -> dict[str, Any]:
        """The same values under the motors' own names, for keys that may be aliases."""
        motors = {name: motor for motor, circle in self.circles.items() for name in circle.names}
        if unknown := values.keys() - motors.keys():
            raise ValueError(f"{min(unknown)} is not one of the beamline's motors: {', '.join(self.circles)}")
        return {motors[name]: value for name, value in values.items()}


@cache
def shipped() -> dict[str, dict[str, Any]]:
    """The beamlines that come with the package, by name."""
    return {path.stem: yaml.safe_load(path.read_bytes()) for path in sorted(SHIPPED.glob("*.yaml"))}
