"""Warnings that follow from what the fit found."""

import numpy as np

from ..body import path_nm
from ..data import Experiment, Fit, voxel_centres
from ..errors import listed
from ..lattice import gold_delta, spanned_directions
from ..model.terms import Detector
from ..solve.calibrate import SURE_SIGMA
from .features import Domain
from .support import MARGIN_VOXELS, depth


def cautions(experiment: Experiment, fit: Fit, support: np.ndarray, twin: bool) -> list[str]:
    warnings = _strays(experiment, fit) + _refraction(experiment, fit, support, twin)
    x = voxel_centres(support.shape, fit.voxel_nm)[support]
    for scan in experiment.scans:
        steps = scan.steps[:, scan.rocking_axis] / scan.binning[scan.rocking_axis]
        if (oversampling := 1 / max(np.ptp(x @ steps), 1e-9)) < 2:
            warnings.append(
                f"Scan {scan.name}: its frames oversample the fitted crystal only {oversampling:.1f} times."
            )
    distance, roll = fit.term("detector", (2,))[0]
    if Detector.matters(np.array([distance, roll])):
        warnings.append(
            f"The detector's distance is {np.expm1(distance):+.1%} and its roll {np.degrees(roll):+.2f} "
            "degrees from the given ones. The shape and the fields allow for that, but not the mean strain."
        )
    return warnings


def domain_cautions(domains: list[Domain], directions: int) -> list[str]:
    return [
        f"Domain {number}: the reflections that see it span {len(domain.directions)} of {directions} "
        "directions, so its displacement and strain are marked as undetermined."
        for number, domain in enumerate(domains, 1)
        if len(domain.directions) < directions
    ]


def _strays(experiment: Experiment, fit: Fit) -> list[str]:
    warnings = []
    for scan, strays in zip(experiment.scans, fit.strays, strict=False):
        counts, shares = scan.unmasked()[0], scan.by_frame(strays) * len(scan.frames) / strays.size
        if (shares == 1).any():
            frames = listed(scan.frames[shares == 1])
            warnings.append(f"Scan {scan.name}: frame {frames} does not fit its neighbours, and is masked.")
        if (photons := scan.by_frame(counts * strays) * (shares < 1)).sum() > 1e-3 * counts.sum():
            warnings.append(
                f"Scan {scan.name}: {photons.sum() / counts.sum():.1%} of the photons, most of all in frame "
                f"{scan.frames[photons.argmax()]}, look like a second crystal's, and are masked."
            )
    return warnings


def _refraction(experiment: Experiment, fit: Fit, support: np.ndarray, twin: bool) -> list[str]:
    if (fit.hand_sigma or 0) >= SURE_SIGMA:
        return ["`twin: true` gives the twin that refraction speaks against."] * twin
    if "refraction" in fit.terms[0]:
        return [
            "The counts do not tell which twin this is, and refraction was corrected for this one. If it is "
            f"the other, u is off by about {2 * _refraction_pm(experiment, fit, support):.2g} pm."
        ]
    known = experiment.scans[0].refraction
    if "refraction" in (fit.effects or {}) or not (known or experiment.source == "measured"):
        return []
    size = f"about {_refraction_pm(experiment, fit, support):.2g} pm"
    advice = "" if known else " if the crystal is as dense as gold. Give `material`"
    return [f"Refraction is not corrected, so u is off by {size}{advice}. The error bars may not cover it."]


def _refraction_pm(experiment: Experiment, fit: Fit, support: np.ndarray) -> float:
    """The rms of the displacement that refraction mimics in the interior, less its uniform gradient."""
    support = depth(support) > min(MARGIN_VOXELS, depth(support).max() / 2)
    plane, turns = np.c_[voxel_centres(support.shape, 1)[support], np.ones(support.sum())], []
    for scan in experiment.scans:
        if scan.incident is None or scan.diffracted is None or not scan.wavelength_nm:
            return np.nan
        path = path_nm(fit.density, fit.voxel_nm, scan.incident, scan.diffracted)[support]
        delta = scan.refraction[0] if scan.refraction else gold_delta(scan.wavelength_nm)
        turns.append(delta / scan.wavelength_nm * (path - plane @ np.linalg.lstsq(plane, path)[0]))
    u = np.linalg.lstsq(experiment.g @ spanned_directions(experiment.g).T, np.array(turns))[0]
    return 1e3 * float(np.sqrt(np.mean(u**2)))
