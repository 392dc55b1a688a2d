"""The `analysis` and `report` sections."""

from typing import Annotated, Literal

from pydantic import Field, PositiveFloat

from .base import Section, Vector
from .retrieval import PhaseRetrieval


class Analysis(Section):
    """What is computed from a reconstruction."""

    leave_one_out: bool = False
    """Fit once without each scan, and predict that scan from the rest. Needs four or more scans."""
    phase_retrieval: PhaseRetrieval | None = None
    """Also phase each scan conventionally. `{}` gives the paper's recipe."""

    @property
    def retrieval(self) -> PhaseRetrieval:
        """Its settings, also where only a target asks for it."""
        return self.phase_retrieval or PhaseRetrieval()


class Report(Section):
    """How the figures look."""

    slices_through_nm: Vector | None = None
    """The point in the sample frame through which the slices pass. Left out, it is the crystal's centre."""
    frame: Literal["sample", "crystal"] = "sample"
    """The frame of the strain's and the rotation's components."""
    displacement_limit_pm: PositiveFloat | None = None
    """The end of the displacement's colour scale. Left out, it comes from the field."""
    strain_limit: PositiveFloat | None = None
    """The end of the colour scales of strain and rotation. Left out, it comes from the fields."""
    dpi: Annotated[int, Field(ge=50, le=600)] = 130
    """Pixels per inch of the figures, which are 10 inches wide."""
