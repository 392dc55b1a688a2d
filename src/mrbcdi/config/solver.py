"""The plan and the solver's settings."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, NonNegativeFloat, PositiveFloat, PositiveInt

from .base import Section
from .typed import one_or_more


def _odd(width: int) -> int:
    if width % 2 == 0:
        raise ValueError("should be odd")
    return width


class Published(Section):
    """Run the epoch as the paper does: its loss, one constant learning rate, and no change of box."""

    learning_rate: PositiveFloat = 0.005
    """Adam's step for alpha, for u in nm and for the scales."""
    total_variation: NonNegativeFloat = 1e-5
    """The coupling of the mean of |grad alpha|."""
    clamp: bool = True
    """Keep u within half a unit cell."""
    median_voxels: Annotated[int, Field(ge=1, le=15), AfterValidator(_odd)] = 3
    """The width of the median filter on u after the epoch. 1 is no filter."""
    interior: Annotated[float, Field(gt=0, lt=1)] | None = None
    """Fit only the voxels whose density starts above this."""


class Epoch(Section):
    """One descent with Adam at one resolution."""

    resolution: Literal["coarse", "medium", "fine"] | PositiveFloat = "fine"
    """The voxel: one of three sizes chosen from the data, or its edge in nm."""
    minibatches: PositiveInt = 1
    """How often the scans are drawn anew."""
    scans_per_minibatch: PositiveInt | Literal["all"] = "all"
    """How many scans each draw holds."""
    iterations: PositiveInt = 40
    """Adam steps on each minibatch."""
    step_density: PositiveFloat = 0.12
    """Adam's step for alpha, the argument of the density's tanh."""
    step_phase: PositiveFloat = 0.03
    """Adam's step for the displacement, in radians of phase."""
    published: Published | None = None
    """The paper's optimiser, in place of the two steps above and of all in `solver` but its operator."""


DEFAULT_PLAN = (
    Epoch(resolution="coarse", minibatches=20, scans_per_minibatch=3, iterations=3, step_phase=0.08),
    Epoch(resolution="medium", iterations=30, step_phase=0.06),
    Epoch(resolution="fine", iterations=30),
)


def _table(
    rows: list[tuple[int, int, int]], learning_rate: float, median: int, interior: float, closing: int
) -> tuple[Epoch, ...]:
    """Rows of minibatches, scans and iterations, then 2000 iterations on all scans, then the interior."""
    method = Published(learning_rate=learning_rate, median_voxels=median)
    last = Published(learning_rate=learning_rate, median_voxels=1, interior=interior)
    return (
        *(Epoch(minibatches=m, scans_per_minibatch=s, iterations=i, published=method) for m, s, i in rows),
        Epoch(iterations=2000, published=method),
        Epoch(iterations=closing, published=last),
    )


# fmt: off
PRESETS = {
    "fast": DEFAULT_PLAN,
    "table-1": _table(
        [(400, 2, 6), (320, 3, 12), (240, 3, 25), (160, 3, 50), (80, 3, 100), (40, 4, 200), (20, 4, 400)],
        learning_rate=0.005, median=3, interior=0.2, closing=1000,
    ),
    "table-2": _table(
        [(800, 2, 3), (400, 2, 6), (320, 2, 12), (240, 3, 25), (160, 3, 50), (80, 3, 100), (40, 3, 200),
         (20, 3, 400)],
        learning_rate=0.02, median=7, interior=0.2, closing=5000,
    ),
    # The paper gives no rate, filter or closing iterations for this table, so they are those of Table 1.
    "table-3": _table(
        [(800, 4, 6), (640, 4, 12), (480, 4, 25), (320, 5, 50), (160, 5, 100), (80, 5, 200), (40, 5, 400)],
        learning_rate=0.005, median=3, interior=0.1, closing=1000,
    ),
}
# fmt: on


def _named(plan: object) -> object:
    if isinstance(plan, str) and plan not in PRESETS:
        raise ValueError(f"should be a list of epochs, or one of {', '.join(PRESETS)}")
    return PRESETS[plan] if isinstance(plan, str) else plan


Plan = Annotated[tuple[Epoch, ...], Field(min_length=1, max_length=50), BeforeValidator(_named)]


TermName = Literal[
    "domain",
    "subvoxel",
    "offset",
    "focus",
    "flank",
    "refraction",
    "curvature",
    "detector",
    "blur",
    "angle",
    "turn",
    "binning",
    "sensor",
    "pixels",
    "dead_time",
    "background",
    "flux",
    "haze",
]


class Solver(Section):
    """What holds for every epoch."""

    operator: Literal["fast", "fourier"] = "fast"
    """`fourier` is the paper's resampling, which is much slower and less exact."""
    loss: Literal["poisson", "amplitude"] = "poisson"
    """The Poisson likelihood, or the paper's squared difference of amplitudes."""
    total_variation: NonNegativeFloat = 1
    """Strength of the prior on the density, as a multiple of the one set from the counts."""
    smoothness: NonNegativeFloat = 1
    """Strength of the prior on the displacement, as a multiple of the one set from the counts."""
    fit_offsets: bool | Literal["auto"] = "auto"
    """Fit each scan's sub-pixel peak position. `auto`: for measured samples."""
    fit_beam: bool | Literal["auto"] = "auto"
    """Fit the beam and the instrument, as far as withheld counts call for it, and discount aliens.
    `auto`: for measured samples."""
    without: Annotated[tuple[TermName, ...], BeforeValidator(one_or_more)] = ()
    """[Terms of the model](../docs/real-instrument.md#terms) to leave out."""


class Search(Section):
    """How the first epoch is repeated from random starts."""

    starts: Annotated[int, Field(ge=1, le=256)] = 2
    """Jobs that search side by side."""
    attempts: Annotated[int, Field(ge=1, le=1000)] = 12
    """The most attempts that each job makes. It [stops sooner](../docs/method.md#search) once it has the
    crystal, or comes no closer."""
