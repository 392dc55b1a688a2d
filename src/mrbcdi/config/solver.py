"""The plan and the solver's settings."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from .base import Section


class Epoch(Section):
    """One stretch of Adam at one resolution."""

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


DEFAULT_PLAN = (
    Epoch(resolution="coarse", minibatches=20, scans_per_minibatch=3, iterations=3, step_phase=0.08),
    Epoch(resolution="medium", iterations=30, step_phase=0.06),
    Epoch(resolution="fine", iterations=30),
)

Plan = Annotated[tuple[Epoch, ...], Field(min_length=1, max_length=50)]


class Solver(Section):
    """What holds for every epoch."""

    loss: Literal["poisson", "amplitude"] = "poisson"
    """The Poisson likelihood, or the paper's squared difference of amplitudes."""
    total_variation: NonNegativeFloat = 1
    """Strength of the prior on the density, as a multiple of the one set from the counts."""
    smoothness: NonNegativeFloat = 1
    """Strength of the prior on the displacement, as a multiple of the one set from the counts."""
    fit_offsets: bool | Literal["auto"] = "auto"
    """Fit each scan's sub-pixel peak position. `auto`: for measured samples."""
    fit_beam: bool | Literal["auto"] = "auto"
    """Fit partial coherence and a flat background, and discount aliens. `auto`: for measured samples."""


class Search(Section):
    """How the first epoch is repeated from random starts."""

    starts: Annotated[int, Field(ge=1, le=256)] = 2
    """Jobs that search side by side."""
    attempts: Annotated[int, Field(ge=1, le=1000)] = 12
    """The most attempts that each job makes. It stops once one explains the counts, or two agree."""
