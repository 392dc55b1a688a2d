"""What fits to parts of the data say about a reconstruction."""

from dataclasses import dataclass

from ..data import Fit
from .errors import Errors, estimate_errors
from .fields import Field
from .patterns import Patterns
from .reconstruction import Reconstruction
from .register import register
from .resolution import Resolution, measure_resolution

LEAST_OVERLAP = 0.85


@dataclass(frozen=True)
class Uncertainty:
    errors: Errors
    resolution: Resolution
    warnings: list[str]


@dataclass(frozen=True)
class LeftOut:
    name: str
    misfit: float  # of the scan, when it is fitted with the others
    predicted_misfit: float  # of the scan, when only the others are fitted
    phase_change_rad: float  # rms in the interior, of this reflection's phase between those two fits


@dataclass(frozen=True)
class LeaveOneOut:
    scans: list[LeftOut]
    warnings: list[str]


def measure_uncertainty(result: Reconstruction, halves: list[Fit], patterns: Patterns) -> Uncertainty:
    first, second = (register(half, result) for half in halves)
    bodies = first.density > 0.5, second.density > 0.5
    overlap, warnings = (bodies[0] & bodies[1]).sum() / (bodies[0] | bodies[1]).sum(), []
    if overlap < LEAST_OVERLAP:
        warnings.append(
            f"The shapes fitted to the two halves of the photons overlap by only {overlap:.0%}, so "
            "the counts fix the shape poorly and the error bars are rough."
        )
    return Uncertainty(
        estimate_errors(result, first, second), measure_resolution(result, first, second, patterns), warnings
    )


def error_fields(result: Reconstruction, errors: Errors) -> dict[str, Field]:
    """The maps of the standard errors, named after the fields that they belong to."""
    prefix, indices = ("", ("i", "j")) if result.complete else ("projected_", ("a", "b"))
    return {
        f"{prefix}displacement_sd": Field(errors.displacement_sd, indices[:1], "nm", "standard error of u"),
        f"{prefix}strain_sd": Field(errors.strain_sd, indices, "1", "standard error of the strain"),
    }
