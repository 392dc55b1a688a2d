"""The `analysis.phase_retrieval` section."""

from typing import Annotated, Literal

from pydantic import Field, PositiveFloat, PositiveInt

from .base import Section


class Stretch(Section):
    """Iterations of one algorithm."""

    algorithm: Literal["er", "hio", "sf"]
    """Error reduction, hybrid input-output or solvent flipping."""
    iterations: PositiveInt
    """How many."""
    shrinkwrap_every: PositiveInt | None = None
    """Iterations between updates of the support. Left out, the support stays."""


PUBLISHED_RECIPE = (
    Stretch(algorithm="er", iterations=150, shrinkwrap_every=30),
    Stretch(algorithm="hio", iterations=300),
    Stretch(algorithm="sf", iterations=100, shrinkwrap_every=25),
    Stretch(algorithm="hio", iterations=300),
    Stretch(algorithm="er", iterations=450, shrinkwrap_every=90),
)


class PhaseRetrieval(Section):
    """Conventional phase retrieval of each scan by itself, for comparison."""

    recipe: Annotated[tuple[Stretch, ...], Field(min_length=1, max_length=100)] = PUBLISHED_RECIPE
    """The stretches, in order. The default is the paper's."""
    trials: Annotated[int, Field(ge=0, le=100)] = 4
    """Runs of the recipe from random phases, on the middle of the window. The best starts the full run."""
    beta: Annotated[float, Field(gt=0, le=1)] = 0.9
    """The feedback of HIO."""
    sigma_voxels: tuple[PositiveFloat, PositiveFloat] = (1.5, 1.0)
    """Shrinkwrap's blur at the recipe's first update and at its last."""
    threshold: Annotated[float, Field(gt=0, lt=1)] = 0.17
    """Shrinkwrap keeps what exceeds this share of the blurred amplitude's maximum."""
