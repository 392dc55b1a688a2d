"""A beamline as data: its circles, the names of its motors, and its detectors."""

import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Self

import yaml
from pydantic import Field, PositiveFloat, model_validator

from .base import Section, merged
from .detector import Detector, Direction
from .layout import Attenuator, Calibration, Hdf5Layout, Names

SHIPPED = Path(__file__).parents[1] / "instruments"


class Circle(Section):
    """One motor of the diffractometer."""

    motor: str
    """Its motor's name."""
    axis: Direction
    """Its lab axis with all circles at zero: as in xrayutilities, or a vector. `+` is right-handed."""
    aliases: Names = ()
    """Other names that files use for the motor."""
    default: float | None = None
    """Its reading where a file does not have the motor."""
    zero: float = 0
    """The reading at which it counts as zero. For a sample circle, that fixes the sample frame."""

    @property
    def names(self) -> Names:
        return (self.motor, *self.aliases)


class Instrument(Section):
    """A diffractometer. The lab frame has x outboard, y up and z along the beam."""

    base: str | None = None
    """A shipped beamline to start from. The other keys are merged into it."""
    sample_circles: Annotated[tuple[Circle, ...], Field(min_length=1)]
    """From the outermost to the innermost."""
    detector_circles: tuple[Circle, ...]
    """From the outermost to the innermost. A circle that also carries the sample is in both lists."""
    detector_slides: tuple[Circle, ...] = ()
    """Motors that move the detector along their axis, in mm. `direct_beam` and the distance hold at zero."""
    axes: dict[str, Direction] = Field(default_factory=dict)
    """Other axes for some of these motors, by name: the short way to flip one of a shipped beamline's."""
    offsets: dict[str, float] = Field(default_factory=dict)
    """Degrees, or mm for a slide, added to each motor's reading, by motor name."""
    detectors: Annotated[dict[str, Detector], Field(min_length=1)]
    """The detectors, under the names that the files use."""
    disputed: Names = ()
    """The motors, or `rows` and `columns`, on whose direction programs disagree."""
    energy_motors: Names = ()
    """Names of the photon energy in the files. In each such list, the first that is found is used."""
    wavelength_motors: Names = ()
    """Names of the wavelength in angstrom, for files without an energy."""
    distance_motors: Names = ()
    """Names of the detector's distance in mm."""
    monitors: Names = ()
    """Names of the counter that integrates the incident beam over each frame."""
    exposures: Names = ()
    """Names of the counter that holds each frame's exposure time."""
    position_motors: dict[str, PositiveFloat] = Field(default_factory=dict)
    """The sample's translations, each with its unit in µm. `mrbcdi inspect` tells particles by them."""
    bursts: bool = False
    """Whether it may save n frames for each point, which are then summed."""
    attenuator: Attenuator = Attenuator()
    calibration: Calibration = Calibration()
    hdf5: Hdf5Layout = Hdf5Layout()
    """Where HDF5 and NeXus files keep things."""
    spec_detector_line: str | None = None
    """The SPEC header line, without its #, that names the detector."""
    spec_region_line: str | None = None
    """The SPEC header line that gives the saved region: first column, columns, first row, rows."""
    spec_value_lines: Names = ()
    """SPEC header lines that hold readings as `name=value`."""
    spec_image_counters: dict[str, str | None] = Field(default_factory=dict)
    """SPEC columns that give the number of each point's image file, each with its detector if it has one."""

    @model_validator(mode="before")
    @classmethod
    def _start_from_base(cls, raw: Any) -> Any:
        if isinstance(raw, str):
            raw = {"base": raw}
        if isinstance(raw, dict) and isinstance(raw.get("base"), str):
            if not (name := shipped_name(raw["base"])):
                raise ValueError(
                    f"{raw['base']} is not one of {', '.join(shipped())}; describe it in the config"
                )
            return merged(shipped()[name], raw) | {"base": name}
        return raw

    @model_validator(mode="after")
    def _keys_name_motors(self) -> Self:
        self.by_motor(self.offsets | self.axes)
        return self

    @property
    def circles(self) -> dict[str, Circle]:
        """All circles and slides by motor name."""
        motors = (*self.sample_circles, *self.detector_circles, *self.detector_slides)
        return {circle.motor: circle for circle in motors}

    @property
    def readings(self) -> Names:
        """The names of all that is read from a header."""
        sections = (self.attenuator.readings, *(names for _, names in self.calibration))
        circles = (circle.names for circle in self.circles.values())
        others = (
            self.energy_motors,
            self.wavelength_motors,
            self.distance_motors,
            self.monitors,
            self.exposures,
            tuple(self.position_motors),
        )
        return tuple(name for names in (*circles, *others, *sections) for name in names)

    def disputes(self, detectors: Iterable[str]) -> list[str]:
        """What is disputed for scans with these detectors."""
        own = (name for detector in detectors for name in self.detectors[detector].disputed)
        return list(dict.fromkeys((*self.disputed, *own)))

    def axis(self, circle: Circle) -> Direction:
        return self.by_motor(self.axes).get(circle.motor, circle.axis)

    def by_motor(self, values: dict[str, Any]) -> dict[str, Any]:
        """The same values under the motors' own names, for keys that may be aliases or in another case."""
        motors = {name: motor for motor, circle in self.circles.items() for name in circle.names}
        folded = {name.casefold(): motor for name, motor in motors.items()}
        motors = {name: folded[name.casefold()] for name in values if name.casefold() in folded} | motors
        if unknown := values.keys() - motors.keys():
            raise ValueError(f"{min(unknown)} is not one of the beamline's motors: {', '.join(self.circles)}")
        return {motors[name]: value for name, value in values.items()}


@cache
def shipped() -> dict[str, dict[str, Any]]:
    """The beamlines that come with the package, by name."""
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    return {path.stem: yaml.load(path.read_bytes(), loader) for path in sorted(SHIPPED.glob("*.yaml"))}


def shipped_name(text: str) -> str | None:
    """For a name as people write it, with or without the facility: `34-ID-C`, `PETRA III P10`."""
    plain = re.sub(r"[\W_]", "", text).lower()
    return next((name for name in shipped() if plain.endswith(name.partition("-")[2])), None)
