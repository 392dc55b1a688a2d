"""The kinds of descent, and how they differ."""

from dataclasses import dataclass

SHORT, MIDDLING, LONG = 3, 5, 9  # tuned; iterations that one exact gradient serves
INNER = 0.8  # of the band. Terms would otherwise fit the voxel model's own error, which lies at its edge.


@dataclass(frozen=True)
class Stage:
    band: float = 1  # the share of it that is fitted
    stretch: int = LONG  # the longest
    late_stretch: int = LONG  # the same, if terms past the wave move, which they do only on exact gradients
    settles: bool = False  # a term that creeps gets the shortest stretches
    refines: bool = True  # the terms take their `refined` steps
    holds_late: bool = False  # the terms past the wave stay still
    discounts: bool = True  # aliens, if the beam is fitted
    searching: bool = False  # on thinned counts, with a convex prior and only the terms that a search needs
    bare: bool = False  # without the terms that follow from the crystal, and with scales that begin anew


STAGES = {
    "fit": Stage(),
    "settle": Stage(settles=True),  # after the priors' trial; refits start from the terms that it ends on
    # A prior is judged by how far the counts overrule it, which they do last.
    "priors": Stage(stretch=MIDDLING, late_stretch=MIDDLING, settles=True),
    "calibrate": Stage(band=INNER, late_stretch=SHORT, refines=False),
    "refit": Stage(refines=False, holds_late=True),  # a finer fit has set those terms
    "hold": Stage(discounts=False, bare=True),  # for the paper's optimiser
    # Its windows are hardly larger than its box.
    "search": Stage(stretch=1, late_stretch=1, refines=False, discounts=False, searching=True),
}
