"""Warnings that follow from what the fit found."""

import numpy as np

from ..data import Experiment, Fit, voxel_centres
from ..errors import listed
from ..model.terms import Detector, Flank
from ..model.terms.refraction import is_between_twins, open_variances
from ..solve.calibrate import SURE_SIGMA
from ..solve.verdict import NOTABLE_STRAYS, Verdict
from .dislocations import traced
from .features import Domain
from .reconstruction import Reconstruction
from .support import depth, inner_part

NOTABLE_PM = 0.3  # a judgement; about the error of u that counting leaves in a good fit


def cautions(experiment: Experiment, fit: Fit, support: np.ndarray, twin: bool) -> list[str]:
    warnings = _strays(experiment, fit) + _refraction(experiment, fit, support, twin)
    x = voxel_centres(support.shape, fit.voxel_nm)[support]
    for scan in experiment.scans:
        steps = scan.steps[:, scan.rocking_axis] / scan.binning[scan.rocking_axis]
        if (oversampling := 1 / max(np.ptp(x @ steps), 1e-9)) < 2:
            warnings.append(
                f"Scan {scan.name}: its frames oversample the fitted crystal only {oversampling:.1f} times."
            )
    for scan, slope in zip(experiment.scans, fit.term(Flank.name, (2,)), strict=True):
        if Flank.matters(scan, slope):
            warnings.append(
                f"Scan {scan.name}: the amplitude changes by {np.linalg.norm(slope):.0%} in 100 nm across "
                "the beam. That is taken for the flank of a focus, and left out of the density. With under "
                "three reflections it could be the crystal's own: `solver.without: [flank]` shows it so."
            )
    distance, roll = fit.term("detector", (2,))[0]
    if Detector.matters(experiment.scans[0], np.array([distance, roll])):
        warnings.append(
            f"The detector's distance is {np.expm1(distance):+.1%} and its roll {np.degrees(roll):+.2f} "
            "degrees from the given ones. The shape and the fields allow for that, but not the mean strain."
        )
    return warnings


def with_twin_doubt(judged: Verdict, experiment: Experiment, fit: Fit, support: np.ndarray) -> Verdict:
    """Counts that are explained may still leave u open, if they cannot tell the twin."""
    if not is_between_twins(experiment.scans[0], fit):
        return judged
    size_pm = _refraction_pm(experiment, fit, support)
    advice = "" if experiment.spare else " A spare reflection would tell."
    note = (
        f" The counts do not tell which twin this is, so refraction leaves u open by {size_pm:.2g} pm, "
        f"which the error bars include.{advice}"
    )
    if judged.converged and not judged.unexplained and size_pm > NOTABLE_PM:
        return Verdict(
            True, judged.sentence.replace("Converged, and the", "Converged, with a doubt. The") + note, True
        )
    return judged._replace(sentence=judged.sentence + note)


def domain_cautions(domains: list[Domain], directions: int) -> list[str]:
    return [
        f"Domain {number}: the reflections that see it span {len(domain.directions)} of {directions} "
        "directions, so its displacement and strain are marked as undetermined."
        for number, domain in enumerate(domains, 1)
        if len(domain.directions) < directions
    ]


def line_cautions(result: Reconstruction) -> list[str]:
    places = ["({:.0f}, {:.0f}, {:.0f})".format(*centre) for centre in traced(result)[1]]
    note = "but no line could be traced there. The list of dislocations may lack one."
    return [f"The phases wind near {' and '.join(places)} nm, {note}"] if places else []


def _strays(experiment: Experiment, fit: Fit) -> list[str]:
    warnings = []
    for scan, strays in zip(experiment.scans, fit.strays, strict=False):
        counts, shares = scan.unmasked()[0], scan.by_frame(strays) * len(scan.frames) / strays.size
        if (shares == 1).any():
            frames = listed(scan.frames[shares == 1])
            warnings.append(f"Scan {scan.name}: frame {frames} does not fit its neighbours, and is masked.")
        if (photons := scan.by_frame(counts * strays) * (shares < 1)).sum() > NOTABLE_STRAYS * counts.sum():
            warnings.append(
                f"Scan {scan.name}: {photons.sum() / counts.sum():.1%} of the photons, most of all in frame "
                f"{scan.frames[photons.argmax()]}, look like a second crystal's, and are masked."
            )
    return warnings


def _refraction_pm(experiment: Experiment, fit: Fit, support: np.ndarray) -> float:
    """The rms in the interior of what `open_variances` describes."""
    if any(scan.incident is None or not scan.wavelength_nm for scan in experiment.scans):
        return np.nan
    interior = inner_part(depth(support))
    return 1e3 * float(np.sqrt(open_variances(experiment, fit, interior).mean()))


def _refraction(experiment: Experiment, fit: Fit, support: np.ndarray, twin: bool) -> list[str]:
    if (fit.hand_sigma or 0) >= SURE_SIGMA:
        return ["`twin: true` gives the twin that refraction speaks against."] * twin
    if is_between_twins(experiment.scans[0], fit):
        return []  # the verdict says so
    if "refraction" in fit.terms[0]:
        return [
            "The counts hardly tell which twin this is, and refraction was corrected for this one. If it is "
            f"the other, u is off by about {2 * _refraction_pm(experiment, fit, support):.2g} pm."
        ]
    known = experiment.scans[0].refraction
    if "refraction" in (fit.effects or {}) or not (known or experiment.source == "measured"):
        return []
    size = f"about {_refraction_pm(experiment, fit, support):.2g} pm"
    advice = "" if known else " if the crystal is as dense as gold. Give `material`"
    return [f"Refraction is not corrected, so u is off by {size}{advice}. The error bars may not cover it."]
