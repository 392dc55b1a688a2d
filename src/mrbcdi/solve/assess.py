"""The one judge of a misfit. The search, the selection, the error bars and the verdict all ask here."""

import numpy as np

from ..data import Fit
from .tuning import DIM_NOISE, EXPLAINED, FLOOR, PRIORS_SHARE


def counting_noise(fit: Fit) -> np.ndarray:
    """The misfit that each scan's measured noise gives."""
    return np.multiply(fit.noise, fit.per_photon or 1)


def leftover(fit: Fit) -> np.ndarray:
    """Each scan's misfit beyond that, and beyond what the priors add in dim scans."""
    noise = counting_noise(fit)
    return np.array(fit.misfit) - (1 + PRIORS_SHARE * np.minimum(noise / DIM_NOISE, 1)) * noise


def is_explained(fit: Fit, allowed: float = EXPLAINED) -> bool:
    """In every scan."""
    return bool(leftover(fit).max() < allowed)


def is_clearly_worse(fit: Fit, other: Fit) -> bool:
    """One scan is enough, since a mixture of the crystal and its inverted image may show in only one."""
    return bool(np.any(leftover(fit) > 2 * leftover(other).clip(0) + FLOOR))
