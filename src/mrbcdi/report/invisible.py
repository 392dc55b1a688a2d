"""Which defects these reflections cannot show."""

from ..result.names import index_text
from ..result.reconstruction import Reconstruction
from .numbers import shown
from .prose import listing


def invisible_defects(result: Reconstruction, resolution_nm: float) -> str:
    """A dislocation is found by g.b, and a fault by what g.R has beyond whole turns."""
    planes = listing(list(dict.fromkeys(f"({index_text(hkl)})" for hkl in result.hkl.tolist())))
    kinds = {
        1: [f"a dislocation whose Burgers vector lies in the {planes} planes"],
        2: [f"a dislocation whose Burgers vector lies along the line that the {planes} planes share"],
        3: [],
    }[len(result.directions)]
    which = "every measured set of planes" if result.complete else "those planes"
    small = "loops, voids and inclusions" if result.complete else "loops and voids"
    kinds += [
        f"a stacking fault that shifts {which} by a whole number of spacings or not at all",
        f"most {small} under about {shown(resolution_nm, 2)} nm across",
    ]
    unsought = " Inclusions are listed only where the reflections span space." * (not result.complete)
    return f"These would go unseen: {'; '.join(kinds[:-1])}; and {kinds[-1]}.{unsought}"
