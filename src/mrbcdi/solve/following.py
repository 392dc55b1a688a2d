"""A state of a series begins where its reference ended, and is then fitted to its own counts alone.

Both keep one voxel, hand, set of terms and priors, so most of what they get wrong is the same.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..config.solver import Epoch, Solver
from ..data import Experiment, Fit
from ..model.terms import TERMS, Angle, Domain, Flux
from .assess import is_clearly_worse
from .attempts import Attempts
from .epoch import descended
from .fitting import Fitting
from .problem import with_terms

OWN_TERMS = (Angle, Flux)  # no two scans share these flaws, so they cannot cancel and are always fitted
HELD = Epoch(iterations=18, step_density=1e-3, step_phase=1e-3)  # tuned; the crystal all but stands still
LONGER = 3  # tuned; than the plan's last epoch. With fewer steps, a part of the change stays behind


def carried(earlier: Fit, experiment: Experiment, solver: Solver) -> Fit:
    """Its crystal, choices and instrument for other scans. What is by frame or by pixel begins anew."""
    terms = [
        {
            kind.name: kind.blank(scan) if -1 in kind.shape else own[kind.name]
            for kind in TERMS
            if kind.name in own and (kind is Domain or kind.is_on(scan, experiment, solver))
        }
        for scan, own in zip(experiment.scans, earlier.terms, strict=True)
    ]
    fit = replace(earlier, terms=terms, strays=[], scales=[], frame_excess=[], inverted=False, followed=True)
    return with_terms(fit.without(solver.without), OWN_TERMS, experiment, solver)


def calibrated(experiment: Experiment, start: Fit, plan: Sequence[Epoch], fitting: Fitting) -> Fit:
    """With the terms fitted to the crystal as it is, so that it does not first take up the frames' errors.

    Nothing is masked yet, since the counts that it misses may be those of the change.
    """
    held = HELD.model_copy(update={"resolution": plan[-1].resolution})
    return replace(descended(experiment, start, held, fitting, "follow", 1), strays=start.strays)


def long_epoch(plan: Sequence[Epoch]) -> Epoch:
    return plan[-1].model_copy(update={"iterations": LONGER * plan[-1].iterations})


def as_searched(experiment: Experiment, full: Fit, plan: Sequence[Epoch], fitting: Fitting) -> Fit:
    """What a search would have ended on, for a fit that has none of its own."""
    return replace(Attempts(experiment, plan[0], 1, fitting).from_earlier(full), uneven=full.uneven)


def flickering(half: Experiment, number: int, full: Fit, seed: int) -> tuple[Experiment, list[np.ndarray]]:
    """A half with errors of flux like those that were fitted, opposite in the two halves; and those errors.

    A fit leaves their slow part in the crystal. No two states share that, so the halves have to show it.
    """
    rng, sign = np.random.default_rng([seed, 5]), 1 if number == 1 else -1
    errors = [
        sign * rng.normal(0, Flux.report(scan, own[Flux.name])["flux_sd"], len(scan.frames))
        for scan, own in zip(half.scans, full.terms, strict=True)
        if Flux.name in own
    ]
    scans = [Flux.absorbed(*pair) for pair in zip(errors, half.scans, strict=False)]
    return replace(half, scans=scans or half.scans), errors


def without_flicker(fit: Fit, errors: list[np.ndarray]) -> Fit:
    """For the half as it was measured."""
    pairs = zip(fit.terms, errors, strict=False)
    return replace(fit, terms=[own | {Flux.name: own[Flux.name] + more} for own, more in pairs] or fit.terms)


def keeps_up(fit: Fit, other: Fit) -> bool:
    """Whether it explains its counts about as well, and without masking a change as a second crystal."""
    own, others = (sum(map(np.count_nonzero, each.strays)) for each in (fit, other))
    return own <= 2 * others and not is_clearly_worse(fit, other)
