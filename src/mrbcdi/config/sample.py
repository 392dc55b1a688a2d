"""A sample, and the config as a whole."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, NonNegativeInt, PositiveFloat, model_validator

from ..lattice import cell_axes
from .analysis import Analysis, Report
from .base import Section, Vector, merged
from .material import Material
from .measured import Measured
from .paper import Paper
from .prepared import Prepared
from .simulated import Simulated
from .solver import DEFAULT_PLAN, Plan, Search, Solver
from .typed import cell
from .window import Window

Length = Annotated[float, Field(ge=1, le=1000)]
Angle = Annotated[float, Field(gt=0, lt=180)]


def _encloses_volume(lattice: tuple[float, ...]) -> tuple[float, ...]:
    cell_axes(lattice)
    return lattice


Lattice = Annotated[
    tuple[Length, Length, Length, Angle, Angle, Angle],
    BeforeValidator(cell),
    AfterValidator(_encloses_volume),
]


class Grid(Section):
    """Overrides for what the geometry stage takes from the data."""

    voxel_nm: PositiveFloat | None = None
    """The fine voxel's edge."""
    size_nm: PositiveFloat | None = None
    """The crystal's width, for the first box."""
    box_voxels: Annotated[int, Field(ge=5, le=256)] | None = None
    """The side of the cube that a published plan starts from. Left out, it comes from the data."""


class Settings(Section):
    """Keys that stand in a sample, or at the top of the config for all samples."""

    seed: NonNegativeInt = 0
    """Draws the starts and the minibatches."""
    device: Annotated[str, Field(pattern=r"^(auto|cpu|cuda(:\d+)?)$")] = "auto"
    """`auto`, `cpu`, `cuda` or `cuda:N`."""
    crop: Window = Window()
    grid: Grid = Grid()
    plan: Plan = DEFAULT_PLAN
    """The epochs in order, or a name: `fast`, or the paper's `table-1`, `table-2` or `table-3`.
    The first epoch ends each attempt of the search, on thinned scans and an ideal beam; if it is
    `published`, it starts once from the cube instead."""
    search: Search = Search()
    solver: Solver = Solver()
    substrate: Vector | None = None
    """The direction from the crystal to its substrate, in the sample frame, such as `[0, -1, 0]`. It tells
    the crystal from its [inverted image](../docs/real-crystals.md#the-hand) where the counts do not."""
    analysis: Analysis = Analysis()
    report: Report = Report()

    @model_validator(mode="after")
    def _can_use_the_substrate(self) -> Self:
        if self.substrate and not any(self.substrate):
            raise ValueError("substrate is a direction, and cannot be zero")
        if self.substrate and not any(e.resolution == "fine" and not e.published for e in self.plan[1:]):
            raise ValueError("substrate needs a plan with a later epoch that is `fine` and not `published`")
        return self

    @property
    def starts(self) -> range:
        """The numbers of the jobs that run the first epoch."""
        return range(1, 2 if self.plan[0].published else self.search.starts + 1)


class Sample(Settings):
    """One crystal."""

    simulated: Simulated | None = None
    prepared: Prepared | None = None
    measured: Measured | None = None
    lattice: Lattice | None = None
    """a, b, c in angstrom, then the angles in degrees; or the edge of a cubic cell. A simulated crystal
    is gold unless this is given."""
    material: Material | None = None
    """Gives refraction and absorption, and the lattice where that is left out."""
    orientation: Vector | None = None
    """Rotation vector in degrees, crystal frame to sample frame. For a measured sample, a first guess."""
    twin: bool = False
    """Give the inverted image of the fitted crystal. Refraction or `substrate` tells the two apart."""

    @property
    def source(self) -> str:
        """The name of its section, or `simulated_raw` for a simulation that writes raw files."""
        if self.simulated:
            return "simulated_raw" if self.simulated.raw else "simulated"
        return "prepared" if self.prepared else "measured"

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if sum(source is not None for source in (self.simulated, self.prepared, self.measured)) != 1:
            raise ValueError("give exactly one of simulated, prepared and measured")
        if self.measured and not (self.lattice or (self.material and not self.material.formula)):
            raise ValueError("a measured sample needs lattice, or a material that has one")
        if self.prepared and (self.lattice or self.orientation):
            raise ValueError("a prepared sample takes lattice and orientation from its file; leave them out")
        return self


SampleName = Annotated[str, Field(pattern=r"^\w[\w.+-]*$", max_length=100)]


States = Annotated[tuple[SampleName, ...], Field(min_length=2, max_length=100)]


class Config(Settings):
    """The whole config."""

    samples: Annotated[dict[SampleName, Sample], Field(min_length=1)]
    """The crystals by name. Each gets the folder `results/<name>`. Without it, a run takes an example."""
    series: dict[SampleName, States] = Field({})
    """Samples that are states of one crystal, in order. Each series gets the folder `results/<name>`."""
    paper: Paper = Paper()

    @model_validator(mode="after")
    def _series_name_samples(self) -> Self:
        for name, states in self.series.items():
            if name.casefold() in map(str.casefold, self.samples) or name.partition("-")[0] == "paper":
                raise ValueError(f"series.{name}: a sample or the paper has that folder; choose another name")
            if unknown := [state for state in states if state not in self.samples]:
                raise ValueError(f"series.{name}: {unknown[0]} is not one of the samples")
            if len(set(states)) < len(states):
                raise ValueError(f"series.{name}: lists a state twice")
        return self

    @model_validator(mode="after")
    def _has_each_crystal_once(self) -> Self:
        for crystal, given in self.paper:
            if isinstance(given, Prepared) and f"paper-{crystal}" in self.samples:
                raise ValueError(
                    f"paper.{crystal} and samples.paper-{crystal} both give that crystal; keep one"
                )
        return self

    @model_validator(mode="before")
    @classmethod
    def _share_settings(cls, raw: Any) -> Any:
        if not isinstance(raw, dict) or not isinstance(raw.get("samples"), dict):
            return raw
        shared = {key: raw[key] for key in Settings.model_fields if key in raw}
        return raw | {"samples": {name: merged(shared, sample) for name, sample in raw["samples"].items()}}
