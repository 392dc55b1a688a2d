"""The physical effects beyond an ideal instrument. Only the config's `solver.without` also lists them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...data import Fit
from .background import Background
from .base import Term
from .coherence import Binning, Coherence
from .dead_time import DeadTime
from .domain import Domain
from .focus import Flank, Focus
from .frames import Angle, Flux, Turn
from .haze import Haze
from .offset import Offset
from .refraction import Refraction
from .sensor import Pixels, Sensor
from .subvoxel import Subvoxel
from .vectors import Curvature, Detector

TERMS: tuple[type[Term], ...]
TERMS = (
    Domain,
    Subvoxel,
    Offset,
    Focus,
    Flank,
    Refraction,
    Curvature,
    Detector,
    Coherence,
    Angle,
    Turn,
    Binning,
    Sensor,
    Pixels,
    DeadTime,
    Background,
    Flux,
    Haze,
)
"""In the order in which they act."""


def inverted(fit: Fit) -> Fit:
    """The inverted image, A(-x) and -u(-x), which diffracts alike unless the crystal refracts."""
    fit = _changed(fit, lambda kind, value: kind.inverted(value))
    return replace(fit, alpha=np.flip(fit.alpha).copy(), u=-np.flip(fit.u, (1, 2, 3)))


def on_other_box(fit: Fit, move: Callable[[np.ndarray], np.ndarray]) -> Fit:
    """With its terms as they are to be once `move` has brought the crystal there."""
    return _changed(fit, lambda kind, value: kind.regridded(value, move))


def _changed(fit: Fit, change: Callable[[type[Term], np.ndarray], np.ndarray | None]) -> Fit:
    kinds = {kind.name: kind for kind in TERMS}
    terms = [{name: change(kinds.get(name, Term), value) for name, value in own.items()} for own in fit.terms]
    return replace(fit, terms=[{name: v for name, v in own.items() if v is not None} for own in terms])
