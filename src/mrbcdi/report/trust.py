"""What may be used: a grade and a plain sentence for each quantity that a paper would quote.

A quantity takes the grade and the sentence of the gravest doubt about it.
"""

from typing import Literal, NamedTuple

import numpy as np

from ..data import Experiment
from ..prepare.orient import WARN_PERCENT
from ..result.names import direction_names
from ..result.reconstruction import Reconstruction
from ..solve.tuning import SURE_SIGMA
from ..solve.verdict import EVERYTHING, Verdict
from ..solve.verdict import Quantity as Quantity
from ..uncertainty.error_bars import ErrorBars
from ..uncertainty.halves import Uncertainty
from .numbers import shown
from .prose import listing

FAINT = 2  # the strain's rms over its error, below which single voxels say little
USES = {"good": "may be used", "doubtful": "must be used with care", "bad": "must not be used"}
USUAL: dict[Quantity, str] = {  # the doubts that a sound measurement leaves
    "mean_strain": "the mean strain rests on the calibration",
    "hand": "the true crystal could be the inverted image",
}


class Graded(NamedTuple):
    grade: Literal["good", "doubtful", "bad"]
    why: str


Trust = dict[Quantity, Graded]


def grades(
    judged: Verdict, result: Reconstruction, experiment: Experiment, uncertainty: Uncertainty
) -> Trust:
    found = "The fit explains the counts" if judged.explained else "Independent starts find the same crystal"
    scale = "if the detector's distance and the rocking step are as given"
    trust: Trust = {
        "shape": Graded("good", f"{found}, and each half of the photons gives this shape again."),
        "size": Graded("good", f"All lengths share an error of {uncertainty.size_sd(result):.1%}, {scale}."),
        "strain": _strain(result, uncertainty.errors),
        "mean_strain": _mean_strain(result, experiment),
        "hand": _hand(result),
    }
    for key in EVERYTHING:
        for doubt in judged.doubts:
            if key in doubt.about and trust[key].grade not in (doubt.grade, "bad"):
                trust[key] = Graded(doubt.grade, doubt.why)
    return trust


def advice(trust: Trust, result: Reconstruction) -> str:
    """The grades in one sentence."""
    if all(graded.grade == "bad" for graded in trust.values()):
        return "Do not use this result: its pictures and numbers serve only to find what went wrong."
    along = "" if result.complete else f" along {listing(direction_names(result))}"
    names = {key: f"the {key.replace('_', ' ')}{along * (key == 'strain')}" for key in trust}
    usual = [key for key in USUAL if trust[key].grade == "doubtful" and trust["shape"].grade == "good"]
    clauses = []
    for grade, use in USES.items():
        if graded := [names[key] for key in trust if trust[key].grade == grade and key not in usual]:
            clauses.append(f"{listing(graded)} {use}")
    text = "; ".join(filter(None, [*clauses, ", and ".join(USUAL[key] for key in usual)]))
    return f"{text[0].upper()}{text[1:]}."


def marks(trust: Trust, *quantities: Quantity) -> tuple[str, str]:
    """The footnote and the stamp of a figure that shows these quantities. Both are empty if all are good."""
    doubtful, bad = (
        listing([key.replace("_", " ") for key in quantities if trust[key].grade == grade])
        for grade in ("doubtful", "bad")
    )
    return doubtful and f"In doubt: the {doubtful}. The report says why.", bad and f"Do not use the {bad}"


def _strain(result: Reconstruction, errors: ErrorBars) -> Graded:
    rms, sd = strain_rms(result, errors), errors.strain_sd_rms
    figures = f"The strain varies by {shown(rms, 2)} (rms), with an error of {shown(sd, 2)} in a voxel"
    return Graded("good", f"{figures}{', so its pattern is largely uncertain' * (rms < FAINT * sd)}.")


def strain_rms(result: Reconstruction, errors: ErrorBars) -> float:
    """Of a component about its mean, in the interior."""
    return float(np.sqrt(result.projected_strain[..., errors.interior].var(-1).mean()))


def _mean_strain(result: Reconstruction, experiment: Experiment) -> Graded:
    if experiment.source == "simulated":
        return Graded("good", "The simulated scans have an exact calibration.")
    if (sd := result.projected_mean_strain_sd) is None:
        return Graded(
            "doubtful", "The mean strain rests on how the prepared file was centred, which cannot be checked."
        )
    if (percent := 100 * np.abs(result.projected_mean_strain).max()) > WARN_PERCENT:
        return Graded(
            "bad", f"A mean strain of {percent:.1f}% more likely comes from a wrong calibration or lattice."
        )
    size = shown(float(np.sqrt(np.mean(sd**2))), 2)
    why = f"The mean strain rests on the calibration, whose usual errors would move it by {size}."
    return Graded("doubtful", why)


def _hand(result: Reconstruction) -> Graded:
    if (result.hand_sigma or 0) < SURE_SIGMA:
        return Graded("doubtful", "The crystal cannot be told for sure from its inverted image.")
    basis = f"{result.hand_basis or 'refraction'}, by {shown(result.hand_sigma, 2)} standard errors"
    if result.twin:
        return Graded("bad", f"`twin: true` shows the inverted image, against the evidence of {basis}.")
    return Graded("good", f"The crystal is told from its inverted image by {basis}.")
