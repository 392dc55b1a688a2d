"""The keys that make many samples of a beamtime's scans, and a series of its states."""

from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from .base import SampleName, Section
from .measured import Measured, RawScan
from .typed import one_or_more

MOST_STATES = 1000


class Axis(Section):
    """What changes along a series. Left out, it is the scan's number or the state's place."""

    name: Annotated[str, Field(max_length=100)] | None = None
    """For the labels, such as `temperature`. Left out, that of `reading`."""
    unit: Annotated[str, Field(max_length=30)] = ""
    """For the labels, such as `K`."""
    reading: Annotated[str, Field(min_length=1)] | None = None
    """A motor or counter in the headers. A state has its mean over the state's scans."""
    values: tuple[float, ...] | None = None
    """In place of `reading`: one for each state."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.reading is None) == (self.values is None):
            raise ValueError("give exactly one of reading and values")
        return self


class Course(Section):
    """What both ways to give a series have."""

    axis: Axis | None = None
    follow: bool = True
    """Start each state from the first's fit, so that most of their errors cancel in a change. With `false`,
    each is searched from nothing."""


class States(Course):
    """Samples that are states of one crystal. A plain list of their names will do."""

    states: Annotated[tuple[SampleName, ...], Field(min_length=2, max_length=MOST_STATES)]
    """Their names, in order."""
    full_reports: bool = True
    """Whether each state gets its own report, figures and exports, or only the first."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if len(set(self.states)) < len(self.states):
            raise ValueError("lists a state twice")
        if self.axis and self.axis.values is not None and len(self.axis.values) != len(self.states):
            raise ValueError(f"axis.values has {len(self.axis.values)} values for {len(self.states)} states")
        return self


class Beamtime(Measured):
    """The `measured` section beside `numbers`."""

    scans: Annotated[tuple[RawScan, ...], Field(max_length=MOST_STATES), BeforeValidator(one_or_more)] = ()
    """One entry without a `number` for each of a sample's reflections, in the order of measuring; left out,
    there is one. An entry with a `number` holds keys for that scan alone."""

    @property
    def reflections(self) -> list[RawScan]:
        return [scan for scan in self.scans if scan.number is None] or [RawScan()]

    def scan(self, reflection: int, number: int, occurrence: int | None = None) -> RawScan:
        keys: dict[str, object] = {"number": number, "occurrence": occurrence}
        for own in (scan for scan in self.scans if scan.number == number):
            keys |= {key: getattr(own, key) for key in own.model_fields_set}
        return self.reflections[reflection].model_copy(update=keys)

    def of(self, scans: Sequence[RawScan]) -> Measured:
        """The section of the sample that has these scans."""
        return Measured.model_construct(None, **dict(self)).model_copy(update={"scans": tuple(scans)})

    def check(self) -> None:
        if any(scan.stack for scan in self.reflections) or any(len(s.repeats) > 1 for s in self.scans):
            raise ValueError("scans: beside numbers, a stack needs its number, and repeats are not summed")
        self.of([self.scan(index, index) for index in range(len(self.reflections))]).check()
