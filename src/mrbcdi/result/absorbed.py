"""How much of a flaw that the model lacks has gone into the crystal, judged by the misfit that it leaves.

The fit absorbs a part that goes with the share of the scan's field of view that the crystal fills. That part
changes the wave's modulus as much as its phase. So where no spare reflection shows the error of the phase,
the ripple of the density does. A crystal's own unevenness leaves no misfit, and so does not count.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..body import kinks
from ..data import Experiment, Fit
from ..solve.assess import counting_noise, leftover
from .support import MARGIN_VOXELS, depth, inner_part, neighbour_pairs

# The rms error over that of an even spread, since a flaw's pattern resembles the crystal's. Both are tuned:
GATHERED = 3  # as is usual; see benchmarks/instrument.py
MOST_GATHERED = 40  # for a flaw that a crystal can mimic, as a neighbour's peak; see benchmarks/grades.py


class Absorbed(NamedTuple):
    rad: float  # the rms error of a reflection's phase
    wavenumber: float  # that of the ripple: rms, in 1/nm; 0 where the ripple is not used


def absorbed(experiment: Experiment, fit: Fit, support: np.ndarray) -> Absorbed:
    """`support` is in the fit's hand."""
    volume = support.sum() * fit.voxel_nm**3
    filled = np.array([volume * abs(np.linalg.det(scan.steps)) for scan in experiment.scans])
    # In dim scans much of this is the priors' pull, which one reflection's halves understate.
    misfit = leftover(fit) if experiment.spare else np.subtract(fit.misfit, counting_noise(fit))
    spread = float(np.sqrt(np.mean(filled * misfit.clip(0))))
    if experiment.spare or not spread:
        return Absorbed(GATHERED * spread, 0)
    where = _clear(experiment, fit, support)
    density, plane = fit.density[where], np.c_[np.argwhere(where), np.ones(where.sum())]
    sloped = plane @ np.linalg.lstsq(plane, density)[0]  # as the flank of a beam may make it
    ripple = (density - sloped) / density.mean()
    lower, upper = np.hstack([neighbour_pairs(where, axis) for axis in range(3)])
    steep = np.sqrt(3 * np.square(ripple[upper] - ripple[lower]).sum() / max(len(lower), 1)) / fit.voxel_nm
    rad = np.clip(ripple.std(), GATHERED * spread, MOST_GATHERED * spread)
    return Absorbed(float(rad), float(steep / max(ripple.std(), rad)))


def _clear(experiment: Experiment, fit: Fit, support: np.ndarray) -> np.ndarray:
    """The voxels away from the surface, and from cores and faults unless those are nearly everywhere."""
    kinked = np.any([kinks(turns, support) for turns in np.tensordot(experiment.g, fit.u, 1)], axis=0)
    inner = inner_part(depth(support))
    clear = inner & ~ndimage.binary_dilation(kinked, iterations=MARGIN_VOXELS)
    return clear if 4 * clear.sum() > inner.sum() else inner
