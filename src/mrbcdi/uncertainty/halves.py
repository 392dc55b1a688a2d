"""What the fits to two halves of the photons say about a reconstruction."""

from dataclasses import dataclass

from ..data import Fit
from ..result.reconstruction import Reconstruction
from .error_bars import ErrorBars, estimate_errors
from .patterns import Patterns
from .register import register
from .resolution import Resolution, measure_resolution

LEAST_OVERLAP = 0.85  # a judgement; good fits overlap the truth by over 0.95


@dataclass(frozen=True)
class Uncertainty:
    errors: ErrorBars
    resolution: Resolution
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
