"""Whether the counts favour the crystal or its inverted image."""

from collections.abc import Callable
from dataclasses import replace

from ..body import normalised
from ..data import Experiment, Fit
from ..model.terms import Refraction, inverted
from .trial import Trial
from .tuning import SIGMA
from .withheld import gains, lead_sigma


def better_image(experiment: Experiment, fit: Fit, trial: Callable[..., Trial]) -> Trial:
    """The trial of the image that refraction favours, with its `hand_sigma`.

    If neither clearly leads, it is the one whose density is the more even once absorption is allowed for.
    """
    if Refraction.name not in fit.terms[0]:
        return trial(fit)
    both = trial(fit), trial(replace(inverted(fit), inverted=not fit.inverted))
    (better, best), (worse, other) = sorted(
        ((each.misfits([other.fit for other in both]), each) for each in both), key=lambda pair: pair[0].sum()
    )
    if not (gains(other, best) and (sigma := lead_sigma(worse, better)) > SIGMA):
        best, sigma = min(both, key=lambda each: _unevenness(each.fit)), 0.0
    best.fit = replace(best.fit, hand_sigma=sigma if experiment.spare else None)
    return best


def _unevenness(fit: Fit) -> float:
    density = normalised(fit.density)
    return float(density[density > 0.5].std())
