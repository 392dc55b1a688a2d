"""What explained counts may still leave open."""

import numpy as np

from ..data import Experiment, Fit
from ..model.terms import Detector
from ..model.terms.vectors import MISCALIBRATED
from ..solve.verdict import Verdict
from .cautions import refraction_pm

NOTABLE_PM = 0.3  # a judgement; about the error of u that counting leaves in a good fit


def with_doubts(
    judged: Verdict, experiment: Experiment, fit: Fit, support: np.ndarray, missing: float
) -> Verdict:
    """Counts that are explained may still leave something open. `missing` is the `unmeasured_share`."""
    notes, doubtful = [], False
    if fit.between_images:
        size_pm = refraction_pm(experiment, fit, support)
        doubtful = size_pm > NOTABLE_PM
        notes.append(
            "The counts do not tell the crystal from its inverted image, so refraction leaves u open by "
            f"{size_pm:.2g} pm, which the error bars include."
            f"{'' if experiment.spare else ' A spare reflection would tell.'}"
        )
    if abs(distance := fit.term(Detector.name, (2,))[0, 0]) > MISCALIBRATED:
        doubtful = True
        notes.append(
            f"The size is open by {abs(np.expm1(distance)):.1%}, which its error bar includes. Either the "
            f"detector's distance is {np.expm1(distance):+.1%} from the given one, as is assumed here, or "
            "the rocking step is off by as much, as when the particle turns in the beam."
        )
    if missing:
        doubtful = True
        notes.append(
            f"At least {missing:.0%} of each scan's pattern lies beyond its frames or pixels, so the priors "
            "decide a part of the shape and of u. The error bars include an estimate of that."
        )
    if judged.converged and not judged.unexplained and doubtful:
        judged = Verdict(
            True, judged.sentence.replace("Converged, and the", "Converged, with a doubt. The"), True
        )
    return judged._replace(sentence=" ".join([judged.sentence, *notes]))
