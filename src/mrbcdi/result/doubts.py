"""What a fit may leave open, beyond what its misfit says."""

import numpy as np

from ..data import Experiment, Fit
from ..model.terms import Detector
from ..model.terms.vectors import MISCALIBRATED
from ..solve.verdict import EVERYTHING, Doubt, Verdict
from .absorbed import absorbed
from .cautions import refraction_pm

# Judgements.
NOTABLE_PM = 0.3  # about the error of u that counting leaves in a good fit
RIPPLED_RAD = 0.12  # two measured particles have 0.05 and 0.09
ROUGH_RAD = 0.2  # the error of the phase that parts right crystals from wrong ones; 7 pm in gold's 111


def with_doubts(
    judged: Verdict, experiment: Experiment, fit: Fit, support: np.ndarray, missing: float
) -> Verdict:
    """`support` is in the fit's hand, and `missing` is the `unmeasured_share`."""
    rippled = _rippled(experiment, fit, support) if judged.converged else None
    return judged.doubting(rippled, _missed(missing), _scaled(fit), _unhanded(experiment, fit, support))


def _rippled(experiment: Experiment, fit: Fit, support: np.ndarray) -> Doubt | None:
    """Attempts can agree on a wrong crystal, but seldom on an even one."""
    if (error := absorbed(experiment, fit, support).rad) < RIPPLED_RAD:
        return None
    why = (
        f"The density ripples by {error:.0%} or more while a misfit is left, "
        "so the fit may have put a flaw of the measurement or of the search into the crystal."
    )
    return Doubt("bad" if error > ROUGH_RAD else "doubtful", EVERYTHING, why)


def _missed(missing: float) -> Doubt | None:
    why = (
        f"At least {missing:.0%} of each scan's pattern lies beyond its frames or pixels, so the priors "
        "decide a part of the shape and of u."
    )
    return (
        Doubt("doubtful", EVERYTHING, why, "The error bars include an estimate of that.") if missing else None
    )


def _scaled(fit: Fit) -> Doubt | None:
    if abs(distance := fit.term(Detector.name, (2,))[0, 0]) <= MISCALIBRATED:
        return None
    why = f"The size is open by {abs(np.expm1(distance)):.1%}, which its error bar includes."
    cause = (
        f"Either the detector's distance is {np.expm1(distance):+.1%} from the given one, as assumed here, "
        "or the rocking step is off by as much, as when the particle turns in the beam."
    )
    return Doubt("doubtful", ("size",), why, cause)


def _unhanded(experiment: Experiment, fit: Fit, support: np.ndarray) -> Doubt | None:
    if not fit.between_images or (size_pm := refraction_pm(experiment, fit, support)) <= NOTABLE_PM:
        return None
    why = (
        "The counts do not tell the crystal from its inverted image, so refraction leaves u open by "
        f"{size_pm:.2g} pm, which the error bars include."
    )
    return Doubt(
        "doubtful", ("hand",), why, "" if experiment.spare else "`substrate` or a spare reflection may tell."
    )
