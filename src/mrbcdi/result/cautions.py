"""Warnings that follow from what the fit found."""

import numpy as np

from ..data import Experiment, Fit, voxel_centres
from ..errors import listed
from ..model.terms import Detector
from ..model.terms.base import FEWEST_SCANS
from ..model.terms.focus import STEEP, UNIT_NM, as_lit
from ..model.terms.refraction import is_uncorrected, open_variances
from ..model.terms.vectors import MISCALIBRATED
from ..solve.causes import NOTABLE_ALIENS
from ..solve.hand import hand_basis
from ..solve.tuning import SURE_SIGMA
from .features import Domain
from .support import depth, inner_part


def cautions(experiment: Experiment, fit: Fit, support: np.ndarray, twin: bool) -> list[str]:
    warnings = _masked(experiment, fit) + _hand(experiment, fit, twin) + _refraction(experiment, fit, support)
    x = voxel_centres(support.shape, fit.voxel_nm)[support]
    for scan in experiment.scans:
        steps = scan.steps[:, scan.rocking_axis] / scan.binning[scan.rocking_axis]
        if (oversampling := 1 / max(np.ptp(x @ steps), 1e-9)) < 2:
            warnings.append(
                f"Scan {scan.name}: its frames oversample the fitted crystal only {oversampling:.1f} times."
            )
    warnings += _slope(experiment, fit, support)
    if abs(roll := fit.term(Detector.name, (2,))[0, 1]) > MISCALIBRATED:
        degrees = f"{np.degrees(roll):+.2f} degrees"
        warnings.append(f"The detector's roll is {degrees} from the given one. The result allows for that.")
    return warnings


def domain_cautions(domains: list[Domain], directions: int) -> list[str]:
    return [
        f"Domain {number}: the reflections that see it span {len(domain.directions)} of {directions} "
        "directions, so its displacement and strain are marked as undetermined."
        for number, domain in enumerate(domains, 1)
        if len(domain.directions) < directions
    ]


def line_cautions(untraced: list[np.ndarray]) -> list[str]:
    places = ["({:.0f}, {:.0f}, {:.0f})".format(*centre) for centre in untraced]
    note = "but no line could be traced there. The list of dislocations may lack one."
    return [f"The phases wind near {' and '.join(places)} nm, {note}"] if places else []


def _slope(experiment: Experiment, fit: Fit, support: np.ndarray) -> list[str]:
    if experiment.source != "measured" or experiment.reflections >= FEWEST_SCANS:
        return []
    inner = inner_part(depth(support))
    x, density = (
        voxel_centres(inner.shape, fit.voxel_nm)[inner] / UNIT_NM,
        as_lit(fit, experiment.scans)[inner],
    )
    slope = np.linalg.norm(np.linalg.lstsq(x - x.mean(0), density / density.mean() - 1)[0])
    warning = (
        f"The density changes by {slope:.0%} in 100 nm. With under three reflections, the counts cannot tell "
        "whether that is the crystal's own or the flank of a focused beam."
    )
    return [warning] if slope > STEEP else []


def _masked(experiment: Experiment, fit: Fit) -> list[str]:
    warnings = []
    for scan, mask in zip(experiment.scans, fit.strays, strict=False):
        counts, shares = scan.unmasked()[0], scan.by_frame(mask) * len(scan.frames) / mask.size
        if (shares == 1).any():
            frames = listed(scan.frames[shares == 1])
            warnings.append(f"Scan {scan.name}: frame {frames} does not fit its neighbours, and is masked.")
        if (photons := scan.by_frame(counts * mask) * (shares < 1)).sum() > NOTABLE_ALIENS * counts.sum():
            warnings.append(
                f"Scan {scan.name}: {photons.sum() / counts.sum():.1%} of the photons, most of all in frame "
                f"{scan.frames[photons.argmax()]}, look like a second crystal's, and are masked."
            )
    return warnings


def refraction_pm(experiment: Experiment, fit: Fit, support: np.ndarray) -> float:
    """The rms in the interior of what `open_variances` describes."""
    return 1e3 * float(np.sqrt(open_variances(experiment, fit, inner_part(depth(support))).mean()))


def _hand(experiment: Experiment, fit: Fit, twin: bool) -> list[str]:
    warnings, basis, footing = [], hand_basis(experiment, fit), fit.substrate_sigma
    if basis and twin:
        warnings.append(
            f"`twin: true` gives the inverted image, and the evidence of {basis} speaks against it."
        )
    if footing is not None and not basis:
        warnings.append(
            "`substrate` does not tell the hand: the crystal is about as flat on the opposite side."
        )
    elif footing is not None and footing <= -SURE_SIGMA:
        warnings.append(
            f"The hand follows {basis}, by which the crystal's larger face is turned away from `substrate`. "
            "Check that direction's sign."
        )
    return warnings


def _refraction(experiment: Experiment, fit: Fit, support: np.ndarray) -> list[str]:
    uncorrected = is_uncorrected(experiment, fit)
    if fit.between_images:
        return []  # the verdict says so
    if (hand_basis(experiment, fit) and not uncorrected) or not (
        size_pm := refraction_pm(experiment, fit, support)
    ):
        return []
    size = f"The error bars include {size_pm:.2g} pm for that"
    if not uncorrected:
        return [
            "Refraction was corrected for the crystal as fitted, but the counts hardly tell it from its "
            f"inverted image. {size}."
        ]
    advice = "" if experiment.scans[0].refraction else ", as for a crystal as dense as gold. Give `material`"
    return [f"Refraction is not corrected. {size}{advice}."]
