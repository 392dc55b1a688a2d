"""Whether a fit can be trusted."""

import numpy as np

from ..data import Fit
from .grid import TOUCHING, contact

EXPLAINED = 1.5e-3  # tuned; excess misfit, in the worst scan, that the voxel model itself may leave
NOISE_SHARE = 0.15  # tuned; of the noise's misfit, which the priors may add to that
TOLERATED = 0.03  # what a real beam may leave if independent starts agree; a measured particle left 0.006


def verdict(fit: Fit) -> tuple[bool, str]:
    """Whether it converged, and why in one sentence."""
    excess = float(np.max(np.array(fit.misfit) - (1 + NOISE_SHARE) * np.array(fit.noise)))
    figures = f"the misfit is {np.mean(fit.misfit):.2g}, where counting noise gives {np.mean(fit.noise):.2g}"
    if contact(fit) >= TOUCHING:
        advice = "Set grid.size_nm, or for a published plan grid.box_voxels, and check the oversampling."
        return False, f"Not converged: the crystal still touches its box. {advice}"
    if excess < EXPLAINED:
        return True, f"Converged: {figures}."
    if fit.confirmed and excess < TOLERATED:
        return True, f"Converged: independent starts found the same crystal, though {figures}."
    if len(fit.attempts) <= 1 and not fit.confirmed:
        return False, f"Not converged: {figures}, and no second start was made to confirm the crystal."
    starts = "although starts agree" if fit.confirmed else "and no two starts found the same crystal"
    advice = "Check hkl, geometry and masks, or raise search.attempts."
    return False, f"Not converged: {figures}, {starts}. {advice}"
