"""What a residual beyond the noise points to."""

import numpy as np

from ..data import Experiment, Fit, Scan
from ..errors import listed

NOTABLE_ALIENS = 1e-3  # of a scan's photons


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
        return "No scan or frame stands out. The report shows where the residual lies."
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
