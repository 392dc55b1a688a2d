"""The `paper` section."""

from typing import Literal

from .base import Section
from .prepared import Prepared


class Paper(Section):
    """What the target `paper` reconstructs."""

    plans: Literal["fast", "published"] = "fast"
    """`published` runs Tables 1, 2 and 3, which take hours each on a CPU."""
    gold: Prepared | None = None
    """The authors' file of the dislocation-free crystal. Left out, the crystal is simulated."""
    screws: Prepared | None = None
    """The authors' file of the crystal with two screws. Left out, the crystal is simulated."""
    sic: Prepared | None = None
    """The authors' file of the measured SiC crystal. Left out, a simulated stand-in is used."""
