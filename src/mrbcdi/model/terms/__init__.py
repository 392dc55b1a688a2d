"""The physical effects beyond an ideal instrument. Only the config's `solver.without` also lists them."""

from .background import Background
from .base import Term
from .coherence import Binning, Coherence
from .domain import Domain
from .focus import Flank, Focus
from .frames import Angle, Flux
from .haze import Haze
from .offset import Offset
from .refraction import Refraction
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
    Binning,
    Background,
    Flux,
    Haze,
)
"""In the order in which they act."""
