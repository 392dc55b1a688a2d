"""Whether a fit can be trusted."""

from typing import NamedTuple

import numpy as np

from ..data import Experiment, Fit, Geometry
from ..prepare.noise import is_compressed
from .assess import counting_noise, leftover
from .causes import likely_cause
from .grid import touches
from .steep import MOST_KINKS, count_kinks
from .tuning import EXPLAINED, TOLERATED


class Verdict(NamedTuple):
    converged: bool
    sentence: str
    unexplained: bool = False  # a crystal is found, but a doubt remains


def verdict(experiment: Experiment, geometry: Geometry, fit: Fit) -> Verdict:
    noise, excess = counting_noise(fit), leftover(fit)
    figures = f"the misfit is {np.mean(fit.misfit):.2g}, where the counts' noise gives {np.mean(noise):.2g}"
    if compressed := [scan.name for scan in geometry.sampling if is_compressed(scan.noise)]:
        return Verdict(
            False,
            f"Not converged: the bright counts of scan {', '.join(compressed)} have too little noise to be "
            "photons. Are they square roots (amplitudes), or smoothed? Give the counts as detected.",
        )
    if touches(fit):
        advice = "Set grid.size_nm, or for a published plan grid.box_voxels, and check the oversampling."
        return Verdict(False, f"Not converged: the crystal still touches its box. {advice}")
    kinked = _kinked(experiment, fit)
    if excess.max() < EXPLAINED and kinked:
        return Verdict(True, f"Converged, with a doubt: {figures}. {kinked}", True)
    if excess.max() < EXPLAINED:
        return Verdict(True, f"Converged, and the counts are explained: {figures}.")
    cause = f"{likely_cause(experiment, fit, excess)} {kinked}".strip()
    if fit.confirmed:
        agree = f"starts agree, but something is unexplained: {figures}. {cause}"
        if excess.max() < TOLERATED and experiment.spare:
            allowed = "" if kinked else " The error bars allow for it."
            return Verdict(True, f"Converged, with a doubt. The {agree}{allowed}", True)
        unchecked = "" if experiment.spare else " No spare reflection can show how far that moves the result."
        return Verdict(False, f"Not converged. The {agree}{unchecked}", True)
    if len(fit.attempts) <= 1:
        return Verdict(
            False, f"Not converged: {figures}, and no second start was made to confirm the crystal."
        )
    return Verdict(
        False,
        f"Not converged: {figures}, and no two of {len(fit.attempts)} attempts agree. {cause}",
    )


def _kinked(experiment: Experiment, fit: Fit) -> str:
    if (kinks := count_kinks(fit, experiment.g)) <= MOST_KINKS:
        return ""
    return (
        f"The phase is too steep for the voxels, and is kinked in {kinks} of them. There u may be wrong, "
        "and a listed dislocation or fault may be false."
    )
