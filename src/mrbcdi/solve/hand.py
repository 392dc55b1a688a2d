"""Whether the crystal or its inverted image is the true one.

Refraction tells: through a spare reflection, or else through its creases. So does a substrate.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..body import normalised
from ..data import Experiment, Fit
from ..model.terms import Refraction, inverted
from ..model.terms.refraction import has_beams, is_uncorrected, u_for_hand
from .creases import crease_sigma
from .fitting import Fitting
from .trial import Trial
from .tuning import SIGMA, SURE_SIGMA
from .withheld import gains, lead_sigma

log = logging.getLogger("mrbcdi")

FACING_DEG = 15  # a judgement; by which a face may be tilted from the substrate's given direction
AREA_SD = 0.05  # a judgement; by which a free crystal's opposite faces differ


def better_image(experiment: Experiment, fit: Fit, trial: Callable[..., Trial]) -> Trial:
    """The trial of the image that refraction favours, with its `hand_sigma`.

    If neither clearly leads, it is the one whose density is the more even once absorption is allowed for.
    """
    if Refraction.name not in fit.terms[0]:
        return trial(fit)
    both = trial(fit), trial(_other(fit))
    (better, best), (worse, other) = sorted(
        ((each.misfits([other.fit for other in both]), each) for each in both), key=lambda pair: pair[0].sum()
    )
    if not (gains(other, best) and (sigma := lead_sigma(worse, better)) > SIGMA):
        best, sigma = min(both, key=lambda each: _unevenness(each.fit)), 0.0
    best.fit = replace(best.fit, hand_sigma=sigma if experiment.spare else None)
    return best


def with_hand(experiment: Experiment, fit: Fit, fitting: Fitting) -> Fit:
    """A fit on fine voxels, in the hand that the creases or the substrate favour, ready for a descent.

    The substrate counts only where the counts do not decide.
    """
    lead, may_refract = fit.hand_sigma, fit.between_images or is_uncorrected(experiment, fit)
    if may_refract and has_beams(experiment) and not experiment.spare:
        lead = crease_sigma(experiment, fit, fitting)
        log.info("refraction's creases favour this hand by %+.1f standard errors", lead)
    footing = None if fitting.substrate is None else footing_sigma(fit, fitting.substrate)
    if footing and abs(footing) >= SURE_SIGMA > abs(lead or 0):
        lead = footing
    if not lead or abs(lead) <= SIGMA:
        return replace(fit, hand_sigma=None if lead is None else 0.0, substrate_sigma=footing)
    fit = replace(
        fit,
        u=u_for_hand(experiment, fit, lead > 0),
        between_images=False,
        hand_sigma=abs(lead),
        substrate_sigma=footing if lead > 0 else footing and -footing,
    )
    return fit if lead > 0 else _other(fit)


def footing_sigma(fit: Fit, substrate: Sequence[float]) -> float:
    """The standard errors by which more of the surface faces the substrate than faces away from it."""
    solid = np.pad(normalised(fit.density), 3).clip(0, 1)
    outward = -np.array([ndimage.gaussian_filter(solid, 1, order=axis) for axis in np.eye(3, dtype=int)])
    down = np.tensordot(np.divide(substrate, np.linalg.norm(substrate)), outward, 1)
    level = abs(down) > np.cos(np.radians(FACING_DEG)) * np.linalg.norm(outward, axis=0)
    below, above = (float(part[level].clip(0).sum()) for part in (down, -down))  # in voxels' faces
    # A rim that is misplaced by a quarter of a voxel changes an area by its root.
    return (below - above) / float(np.sqrt(1 + below + above + AREA_SD**2 * (below**2 + above**2)))


def hand_basis(experiment: Experiment, fit: Fit) -> str | None:
    """What decided the hand, if anything did."""
    if (fit.hand_sigma or 0) < SURE_SIGMA:
        return None
    if fit.hand_sigma == fit.substrate_sigma:
        return "the side of the substrate"
    return "refraction in the spare reflections" if experiment.spare else "the creases in refraction's phase"


def _other(fit: Fit) -> Fit:
    return replace(inverted(fit), inverted=not fit.inverted)


def _unevenness(fit: Fit) -> float:
    density = normalised(fit.density)
    return float(density[density > 0.5].std())
