"""A result's own verdict, revised by what the halves, the error bars and the facets add."""

from dataclasses import replace

import numpy as np

from ..data import Experiment, Fit, Geometry
from ..result.doubts import ROUGH_RAD, with_doubts
from ..result.reconstruction import Reconstruction
from ..result.unmeasured import unmeasured_share
from ..solve.verdict import EVERYTHING, Doubt, Verdict, verdict
from ..uncertainty.error_bars import ErrorBars
from ..uncertainty.halves import Uncertainty
from .indexing import mirrored_detector
from .surface import Surface


def full_verdict(
    result: Reconstruction,
    experiment: Experiment,
    geometry: Geometry,
    fit: Fit,
    uncertainty: Uncertainty,
    surface: Surface,
) -> Verdict:
    agreement = uncertainty.agreement
    if agreement and agreement.confirms and not fit.followed:  # a follower's halves make no searches
        fit = replace(fit, confirmed=True)
    support = np.flip(result.support) if result.twin else result.support
    missing = unmeasured_share(experiment, fit)
    judged = with_doubts(verdict(experiment, geometry, fit), experiment, fit, support, missing)
    if not judged.converged:
        return judged
    return judged.doubting(
        _sheared(result, experiment, surface),
        agreement.doubt(fit.confirmed) if agreement else None,
        _rough(result, uncertainty.errors),
    )


def _sheared(result: Reconstruction, experiment: Experiment, surface: Surface) -> Doubt | None:
    if not (said := mirrored_detector(experiment, result, [facet.normal for facet in surface.facets])):
        return None
    why, _, remedy = said.partition(". ")
    return Doubt("bad", EVERYTHING, f"{why}.", remedy)


def _rough(result: Reconstruction, errors: ErrorBars) -> Doubt | None:
    least_g = np.linalg.norm(result.g, axis=1).min()
    if (phase := 2e-3 * np.pi * least_g * errors.displacement_sd_pm) <= ROUGH_RAD:
        return None
    why = (
        f"The error of u is {errors.displacement_sd_pm:.1f} pm, or {phase:.1f} rad of phase, "
        "which is more than a sound fit leaves."
    )
    return Doubt("doubtful", ("strain",), why)
