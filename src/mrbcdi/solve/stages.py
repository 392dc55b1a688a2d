"""The kinds of descent, and how they differ."""

from dataclasses import dataclass

OFTEN = 3  # tuned; the shortest interval between exact gradients, in iterations


@dataclass(frozen=True)
class Stage:
    band: float = 1  # the share of it that is fitted
    exact_every: int = 9  # tuned; the longest interval between exact gradients
    finds_late: bool = False  # terms past the wave move only on exact gradients, so they get those `OFTEN`
    settles: bool = False  # so does a term that creeps
    refines: bool = True  # the terms take their `refined` steps
    holds_late: bool = False  # the terms past the wave stay still
    discounts: bool = True  # aliens, if the beam is fitted
    searching: bool = False  # on thinned counts, with a convex prior and only the terms that a search needs
    bare: bool = False  # without the terms that follow from the crystal, and with scales that begin anew


STAGES = {
    "fit": Stage(),
    "settle": Stage(settles=True),  # after the priors' trial; refits start from the terms that it ends on
    # A prior is judged by how far the counts overrule it, which they do last.
    "priors": Stage(exact_every=5, settles=True),
    # On the whole band, terms would fit the voxel model's own error, which lies at its edge.
    "calibrate": Stage(band=0.8, finds_late=True, refines=False),
    "follow": Stage(band=0.8, finds_late=True),  # another scan's frames; the detector stays as it was
    "refit": Stage(refines=False, holds_late=True),  # a finer fit has set those terms
    "hold": Stage(discounts=False, bare=True),  # for the paper's optimiser
    # Its windows are hardly larger than its box.
    "search": Stage(exact_every=1, refines=False, discounts=False, searching=True),
}
