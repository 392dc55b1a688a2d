"""The physical effects beyond an ideal instrument. Nothing outside this package lists them."""

from .background import Background
from .base import Term
from .coherence import Binning, Coherence
from .offset import Offset

TERMS: tuple[type[Term], ...] = (Offset, Coherence, Binning, Background)
"""In the order in which they act."""
