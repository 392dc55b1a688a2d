"""Whether a fit can be trusted, and if not, what its residual points to."""

from typing import NamedTuple

import numpy as np

from ..data import Experiment, Fit, Geometry, Scan
from ..errors import listed
from ..prepare.noise import is_compressed
from .assess import counting_noise, leftover
from .grid import touches
from .steep import MOST_KINKS, count_kinks
from .tuning import EXPLAINED, TOLERATED

NOTABLE_ALIENS = 1e-3  # of a scan's photons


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


def likely_cause(experiment: Experiment, fit: Fit, excess: np.ndarray) -> str:
    worst = int(excess.argmax())
    scan, others = experiment.scans[worst], np.delete(excess, worst)
    if len(frames := _worst_frames(experiment, fit, worst)):
        return (
            f"Much of it lies in frame {listed(frames)} of scan {scan.name}: look for a filter, a jump of "
            "the motor or a spoilt image there, or list them in skip_frames."
        )
    counts = scan.unmasked()[0]
    if fit.strays and counts[fit.strays[worst]].sum() > NOTABLE_ALIENS * counts.sum():
        return f"Scan {scan.name} has aliens, which are masked: a second crystal may add fainter ones too."
    if len(others) > 1 and excess[worst] > 2 * max(np.median(others), 0):
        return (
            f"Scan {scan.name} disagrees with the others{_peak_of(scan, fit, worst)}: check whether the beam "
            "or the crystal changed during it, and its hkl and angles."
        )
    if fit.confirmed:
        return (
            "No scan or frame stands out, so look to the beam, the detector, or a crystal beyond the model."
        )
    return "No scan or frame stands out. Raise search.attempts, and check hkl, geometry and oversampling."


def _peak_of(scan: Scan, fit: Fit, index: int) -> str:
    return (
        f", most of all in frame {scan.frames[fit.frame_excess[index].argmax()]}" if fit.frame_excess else ""
    )


def _worst_frames(experiment: Experiment, fit: Fit, index: int) -> np.ndarray:
    """Those that hold much of the scan's excess, and far more for their photons than the usual frame."""
    scan = experiment.scans[index]
    if not fit.frame_excess:
        return np.zeros(0, int)
    excess, photons = fit.frame_excess[index].clip(0), scan.frame_photons()
    # A smooth error of the model leaves an excess that grows about as the root of a frame's photons.
    share = excess / np.sqrt(photons + 1)
    bad = (share > 10 * np.quantile(share[excess != 0], 0.6)) & (excess > 0.02 * excess.sum())
    return scan.frames[bad & (excess[bad].sum() > excess.sum() / 2)]
