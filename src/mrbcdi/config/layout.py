"""Where a beamline's files keep things."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from .base import Section
from .typed import one_or_more

Names = Annotated[tuple[str, ...], BeforeValidator(one_or_more)]


class Hdf5Layout(Section):
    """Paths within a scan's group of an HDF5 or NeXus file. The defaults are those of BLISS.

    Letter case is free, `*` stands for any text, and a dataset also goes by its `long_name`. In each list the
    first path that is found is used.
    """

    readings: Names = (
        "measurement/{name}",
        "instrument/positioners/{name}",
        "instrument/monochromator/{name}",
        "instrument/{detector}/{name}",
    )
    """Of the motor or counter `{name}`. A reading for each point goes before a fixed one. A name that holds a
    `/` may also be a path itself."""
    scanned: Names = ()
    """Of the values of a moving motor that only the command or the file's name identifies."""
    frames: Names = ("measurement/{detector}",)
    """Of the frames."""
    mask: Names = ("instrument/{detector}/pixel_mask",)
    """Of the detector's mask."""
    command: Names = ("title",)
    """Of the scan's command."""


class Calibration(Section):
    """Names of the readings that calibrate the detector."""

    row: Names = ("instrument/{detector}/beam_center_y",)
    """Of the direct beam."""
    column: Names = ("instrument/{detector}/beam_center_x",)
    """Of the direct beam."""
    distance_m: Names = ("instrument/{detector}/distance",)
    """A value from 30 up is taken to be in mm."""
    saturation: Names = ("instrument/{detector}/saturation_value",)
    """The count from which pixels are masked."""


class Attenuator(Section):
    """Names of the readings that record filters. Those that change within a scan become its frames' gain."""

    transmission: Names = ()
    """The share of the beam that passes."""
    filters: Names = ()
    """The number of filters in the beam."""
    fly_filters: Names = ()
    """The same in a fly scan, where frame i takes the reading i + `fly_lag`."""
    fly_lag: Annotated[int, Field(ge=0, le=7)] = 0
    """The points by which those are recorded late."""
    change_spoils_frame: bool = False
    """Whether `filters` move while the first frame with their new reading is exposed. It is then masked."""
    factor: Names = ()
    """What one filter divides the beam by."""

    @property
    def readings(self) -> Names:
        return (*self.transmission, *self.filters, *self.fly_filters, *self.factor)
