"""Whether the two halves of the photons, each searched on its own, have found the result's crystal."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..body import overlap
from ..data import Fit
from ..result.reconstruction import Reconstruction
from ..result.support import occupancy
from ..solve.assess import is_clearly_worse
from ..solve.choose import likeness
from ..solve.verdict import EVERYTHING, Doubt

# Judgements.
LEAST_OVERLAP = 0.85  # good fits overlap the truth by over 0.95
SAME_SHAPE = 0.97  # the overlap from which a half has found the result's own crystal
CONFIRMING = 0.98  # tuned; stricter than for attempts, since a half stops searching once it is alike


@dataclass(frozen=True)
class Agreement:
    overlap: float  # the least between any two of the three shapes
    likeness: float  # the correlation of the less alike half's waves with the result's
    outdone: bool  # whether a half found another shape, which fits far better
    size_sd: float = 0  # the rms share by which the halves' lengths differ from the result's

    @property
    def confirms(self) -> bool:
        return self.likeness > CONFIRMING

    def doubt(self, confirmed: bool) -> Doubt | None:
        """`confirmed` says whether the full search found its crystal twice."""
        if self.outdone:
            why = (
                "Half of the photons gave another shape, which explains the counts far better, "
                "so this one may be a mixture of the crystal and its inverted image."
            )
            return Doubt("doubtful", EVERYTHING, why, "Run again with another seed.")
        if self.overlap < LEAST_OVERLAP:
            why = (
                f"The shapes from all photons and from each half overlap by as little as {self.overlap:.0%}, "
                "so the counts fix the crystal poorly and the error bars are rough."
            )
            return Doubt("doubtful" if confirmed else "bad", EVERYTHING, why)
        return None


def measure_agreement(
    result: Reconstruction, fit: Fit, halves: list[Fit], densities: list[np.ndarray]
) -> Agreement:
    """`densities` are the halves', on the result's grid."""
    full, *bodies = (occupancy(density) > 0.5 for density in (result.density, *densities))
    pairs = zip(halves, bodies, strict=True)
    return Agreement(
        min(overlap(*pair) for pair in combinations((full, *bodies), 2)),
        min(likeness(fit, half, result.g) for half in halves),
        any(is_clearly_worse(fit, half) and overlap(full, body) < SAME_SHAPE for half, body in pairs),
        float(np.sqrt(np.mean([(np.cbrt(body.sum() / full.sum()) - 1) ** 2 for body in bodies]))),
    )
