"""The `analysis` and `report` sections."""

import re
from numbers import Integral
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PositiveFloat, PositiveInt, TypeAdapter

from .base import Hkl, Section, Vector


class RecipeStep(Section):
    """Iterations of one algorithm."""

    algorithm: Literal["er", "hio", "sf"]
    """Error reduction, hybrid input-output or solvent flipping."""
    iterations: PositiveInt
    """How many."""
    shrinkwrap_every: PositiveInt | None = None
    """Iterations between updates of the support. Left out, the support stays."""


PUBLISHED_RECIPE = (
    RecipeStep(algorithm="er", iterations=150, shrinkwrap_every=30),
    RecipeStep(algorithm="hio", iterations=300),
    RecipeStep(algorithm="sf", iterations=100, shrinkwrap_every=25),
    RecipeStep(algorithm="hio", iterations=300),
    RecipeStep(algorithm="er", iterations=450, shrinkwrap_every=90),
)


class PhaseRetrieval(Section):
    """Conventional phase retrieval of each scan by itself, for comparison."""

    recipe: Annotated[tuple[RecipeStep, ...], Field(min_length=1, max_length=100)] = PUBLISHED_RECIPE
    """The steps, in order. The default is the paper's."""
    trials: Annotated[int, Field(ge=0, le=100)] = 4
    """Runs of the recipe from random phases, on the middle of the window. The best starts the full run."""
    beta: Annotated[float, Field(gt=0, le=1)] = 0.9
    """The feedback of HIO."""
    sigma_voxels: tuple[PositiveFloat, PositiveFloat] = (1.5, 1.0)
    """Shrinkwrap's blur at the recipe's first update and at its last."""
    threshold: Annotated[float, Field(gt=0, lt=1)] = 0.17
    """Shrinkwrap keeps what exceeds this share of the blurred amplitude's maximum."""


def voigt_matrix(constants: Any) -> np.ndarray:
    """The 6 x 6 matrix, from itself or from a cubic or a hexagonal crystal's constants."""
    if np.shape(constants) == (6, 6):
        return np.array(constants, float)
    if np.shape(constants) == (3,):
        c11, c12, c44 = constants
        c13, c33, c66 = c12, c11, c44
    elif np.shape(constants) == (5,):
        c11, c12, c13, c33, c44 = constants
        c66 = (c11 - c12) / 2
    else:
        raise ValueError("give c11, c12, c44; or c11, c12, c13, c33, c44; or six rows of six")
    matrix = np.diag([0.0, 0, 0, c44, c44, c66])
    matrix[:3, :3] = [[c11, c12, c13], [c12, c11, c13], [c13, c13, c33]]
    return matrix


def _is_stable(constants: Any) -> Any:
    matrix = voigt_matrix(constants)
    if not np.allclose(matrix, matrix.T) or np.linalg.eigvalsh(matrix).min() <= 0:
        raise ValueError("no stable crystal has these constants: their matrix must be symmetric and positive")
    if matrix.max() > 2000:
        raise ValueError("these are stiffer than diamond; give them in GPa")
    return constants


Row = Annotated[tuple[float, ...], Field(min_length=6, max_length=6)]


class Analysis(Section):
    """What is computed from a reconstruction."""

    leave_one_out: bool = False
    """Fit once without each scan, and predict that scan from the rest. Needs four or more scans."""
    phase_retrieval: PhaseRetrieval | None = None
    """Also phase each scan conventionally. `{}` gives the paper's recipe."""
    elastic_gpa: Annotated[tuple[float, ...] | tuple[Row, ...], AfterValidator(_is_stable)] | None = None
    """For the stress: c11, c12, c44 if cubic; c11, c12, c13, c33, c44 if hexagonal; or the 6 x 6 matrix in
    the crystal frame. Left out, they come from `material` where they are known."""
    spacings: Annotated[tuple[Hkl, ...], Field(max_length=12)] | None = None
    """The planes whose local spacing is exported. Left out, the first reflection's."""

    @property
    def retrieval(self) -> PhaseRetrieval:
        """Its settings, also where only a target asks for it."""
        return self.phase_retrieval or PhaseRetrieval()


def _direction(given: Any) -> Any:
    if isinstance(given, str) and re.match(r"\s*[a-z]", given := given.lower()):
        if not (match := re.fullmatch(r"\s*(?:([xyzg])|facet[ _]*([1-9]\d*))\s*", given)):
            raise ValueError("give x, y, z, g, a facet such as `facet 3`, or indices such as [1, -1, 0]")
        return match[1] or f"facet {match[2]}"
    return TypeAdapter(Hkl).validate_python(given)


def _one_or_more(given: Any) -> Any:
    given = given.tolist() if isinstance(given, np.ndarray) else given
    several = isinstance(given, list | tuple) and not all(isinstance(item, Integral) for item in given)
    return given if several else [given]


Direction = Annotated[str | tuple[int, int, int], BeforeValidator(_direction)]
"""An axis of the sample frame, `g` for the first scan's reflection, a facet's normal, or that of planes."""


class Report(Section):
    """How the figures look."""

    slices_through_nm: Vector | None = None
    """The point in the sample frame through which the slices pass. Left out, it is the crystal's centre."""
    plane: Annotated[tuple[Direction, ...], Field(max_length=6), BeforeValidator(_one_or_more)] | None = None
    """The plane of the slices, or a list of up to six: across `x`, `y`, `z` or `g`, the first scan's
    reflection; an hkl; or `facet 3`, one voxel below that facet. Left out, three at right angles."""
    up: Direction | None = None
    """What points up in the slices and on the surface, in the same words: `g` gives slices along it."""
    frame: Literal["sample", "crystal"] = "sample"
    """The frame of the components of vectors and tensors. With fewer than three directions measured, they are
    along those directions of the lattice in either case."""
    displacement_limit_pm: PositiveFloat | None = None
    """The end of the displacement's colour scale. Left out, it comes from the field."""
    strain_limit: PositiveFloat | None = None
    """The end of the colour scales of strain and rotation. Left out, it comes from the fields."""
    dpi: Annotated[int, Field(ge=50, le=600)] = 130
    """Pixels per inch of the figures, which are 10 inches wide."""
