"""A sample, and the config as a whole."""

from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    NonNegativeInt,
    PositiveFloat,
    Tag,
    ValidationInfo,
    field_validator,
    model_validator,
)

from ..lattice import cell_axes
from .analysis import Analysis, Report
from .base import InputPath, SampleName, Section, Vector, merged
from .material import Material
from .measured import Measured
from .paper import Paper
from .prepared import Prepared
from .series import Beamtime, Course, States
from .simulated import Simulated
from .solver import DEFAULT_PLAN, Epoch, Plan, Search, Solver
from .typed import ENDLESS, cell, ranges_in, scan_ranges
from .window import Window

OVERVIEW = ("index.html", "samples.csv")  # in results/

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
    longer: Annotated[float, Field(ge=1, le=100, exclude=True)] = 1
    """A factor on the iterations of the plan's epochs after the first. The search is not run again."""
    plan: Plan = Field(default=DEFAULT_PLAN, validate_default=True)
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

    @field_validator("plan")
    @classmethod
    def _lengthen(cls, plan: tuple[Epoch, ...], info: ValidationInfo) -> tuple[Epoch, ...]:
        """The plan then holds the factor, so a dump leaves `longer` out."""
        factor, kept = info.data.get("longer", 1), plan[: len(plan) > 1]
        later = (e.model_copy(update={"iterations": round(factor * e.iterations)}) for e in plan[len(kept) :])
        return (*kept, *later)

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
    start_from: InputPath | None = None
    """An [earlier result](../docs/steering.md) that the search tries first: a sample's folder, or a
    reconstruction or support of cohere, cdiutils or PyNX."""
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
        if self.start_from and self.plan[0].published:
            raise ValueError("a published plan starts from the paper's cube, so leave out start_from")
        return self


class Particles(Sample):
    """Many samples with the same keys. Each is named `<name>-<number>`, after its first scan."""

    numbers: Annotated[str, BeforeValidator(scan_ranges)]
    """The scans, such as `12-40, 43`; `12-` has no end. A range takes its finished rocking curves that have
    frames, without the short ones of an alignment."""
    measured: Beamtime

    @property
    def ranges(self) -> list[range]:
        return ranges_in(self.numbers)

    @property
    def singles(self) -> set[int]:
        """The numbers that are listed by themselves."""
        return {each.start for each in self.ranges if len(each) == 1}


class Scanned(Particles, Course):
    """The states of one crystal, from a beamtime's scans. Each becomes the sample `<name>-<number>`."""

    full_reports: bool = False
    """Whether each state gets its own report, figures and exports, or only the first."""

    @model_validator(mode="after")
    def _has_a_value_for_each_state(self) -> Self:
        if self.axis and self.axis.values is not None:
            values, scans = len(self.axis.values), sum(map(len, self.ranges))
            if (wanted := values * len(self.measured.reflections)) != scans:
                given = "has no end" if self.ranges[-1].stop > ENDLESS else f"lists {scans}"
                raise ValueError(f"axis.values has {values} values, for {wanted} scans, but numbers {given}")
        return self


def _is_scanned(series: Any) -> bool:
    return isinstance(series, Scanned) or (isinstance(series, dict) and "states" not in series)


Series = Annotated[
    Annotated[States, Tag("by name")] | Annotated[Scanned, Tag("by number")],
    Discriminator(lambda series: "by number" if _is_scanned(series) else "by name"),
    BeforeValidator(lambda series: {"states": series} if isinstance(series, list | tuple) else series),
]


class Config(Settings):
    """The whole config."""

    samples: dict[SampleName, Sample] = Field({})
    """The crystals by name. Each gets the folder `results/<name>`. With none, a run takes an example."""
    series: dict[SampleName, Series] = Field({})
    """The [states of one crystal](../docs/series.md), as samples' names or as scans' `numbers`. Each series
    gets the folder `results/<name>`."""
    particles: dict[SampleName, Particles] = Field({})
    """Scans of [separate crystals](../docs/series.md#many-particles), by their `numbers`."""
    paper: Paper = Paper()

    @property
    def blocks(self) -> dict[str, Particles]:
        """What makes samples of its `numbers`; see `prepare.beamtime`."""
        return {
            name: each for name, each in self.series.items() if isinstance(each, Scanned)
        } | self.particles

    @model_validator(mode="after")
    def _has_a_folder_for_each(self) -> Self:
        if not (self.samples or self.blocks):
            raise ValueError("samples: should have 1 or more values")
        taken = set(OVERVIEW)
        for key in ("samples", "series", "particles"):
            for name in getattr(self, key):
                if name.casefold() in taken or (key != "samples" and name.partition("-")[0] == "paper"):
                    raise ValueError(f"{key}.{name}: the folder results/{name} has another use; rename it")
            taken |= set(map(str.casefold, getattr(self, key)))
        return self

    @model_validator(mode="after")
    def _series_name_samples(self) -> Self:
        for name, series in self.series.items():
            for state in series.states if isinstance(series, States) else ():
                if state not in self.samples:
                    raise ValueError(f"series.{name}: {state} is not one of the samples")
                measured = self.samples[state].measured
                if series.axis and series.axis.reading and (not measured or measured.scans[0].number is None):
                    raise ValueError(f"series.{name}.axis: {state} has no header to read, so give values")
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
        if not isinstance(raw, dict):
            return raw
        shared = {key: raw[key] for key in Settings.model_fields if key in raw}
        return raw | {
            key: {
                name: merged(shared, each) if key != "series" or _is_scanned(each) else each
                for name, each in raw[key].items()
            }
            for key in ("samples", "series", "particles")
            if isinstance(raw.get(key), dict)
        }


def has_samples(raw: dict[str, Any]) -> bool:
    """Whether the plain content of a config gives crystals of its own."""
    series = raw["series"].values() if isinstance(raw.get("series"), dict) else ()
    return "samples" in raw or "particles" in raw or any(map(_is_scanned, series))
