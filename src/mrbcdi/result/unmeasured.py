"""The part of the fitted pattern that lies beyond the scans, as when one has stopped before its peak.

One whole scan fixes the shape, and the others' missing parts then follow. With none, the priors decide them.
"""

import numpy as np
from scipy import fft

from ..data import Experiment, Fit, Scan, voxel_centres

NOTABLE = 0.2  # tuned; a smaller share has left the error bars right
# Tuned, for the whole pattern: the errors of the phase in radians, and of the size as a share.
PHASE_SD, SIZE_SD = 0.06, 0.04


def unmeasured_share(experiment: Experiment, fit: Fit) -> float:
    """Of the intensity, in the scan that misses the least; 0 unless that is notable."""
    share = 1.0
    for scan, offset in zip(experiment.scans, fit.offsets, strict=True):
        if (share := min(share, _beyond(scan, fit, offset))) < NOTABLE:
            return 0
    return share


def _beyond(scan: Scan, fit: Fit, offset: np.ndarray) -> float:
    turns = voxel_centres(fit.alpha.shape, fit.voxel_nm) @ offset - np.tensordot(scan.g, fit.u, 1)
    shape = [fft.next_fast_len(2 * n) for n in turns.shape]
    intensity = np.abs(fft.fftn((fit.density * np.exp(2j * np.pi * turns)).astype(np.complex64), shape)) ** 2
    q = np.ix_(*(fft.fftfreq(n, fit.voxel_nm) for n in shape))
    within = np.ones(shape, bool)
    for axis, to_steps in enumerate(np.linalg.inv(scan.steps)):
        used = scan.axes[axis][~scan.mask.all(tuple({0, 1, 2} - {axis}))]
        place = sum(part * factor for part, factor in zip(q, to_steps, strict=True))
        within &= (place > used.min(initial=np.inf) - 0.5) & (place < used.max(initial=-np.inf) + 0.5)
    return float(1 - intensity[within].sum() / intensity.sum())
