"""Handing on what one fit has learnt of the instrument, to another search or fit."""

from dataclasses import replace

import numpy as np

from ..data import Experiment, Fit
from ..model.terms import TERMS, Domain, Refraction, Subvoxel, inverted
from ..model.terms.base import FEWEST_SCANS
from .assess import is_explained
from .choose import keep_best
from .selection import effect, optional_terms
from .trial import Trial
from .tuning import FLOOR, GAIN

CHOICES = ("effects", "hand_sigma", "between_images", "strays", "strengths")


def has_flaws(fit: Fit) -> bool:
    """Whether it has terms that a search would put into the crystal."""
    return any(name == Refraction.name or fit.effects.get(name, 0) > GAIN for name in fit.terms[0])


def has_second_crystal(experiment: Experiment, fit: Fit) -> bool:
    """One with over a hundredth of a scan's photons."""
    pairs = zip((scan.unmasked()[0] for scan in experiment.scans), fit.strays, strict=False)
    return any(counts[masked].sum() > 0.01 * counts.sum() for counts, masked in pairs)


def second_crystal(experiment: Experiment, start: Fit, trial: Trial) -> Fit | None:
    """`start` with its mask. The search has put its counts into u, as kinks that no descent undoes."""
    return replace(start, strays=trial.fit.strays) if has_second_crystal(experiment, trial.fit) else None


def frames_and_detector(experiment: Experiment, start: Fit, trial: Trial) -> Fit | None:
    """`start` with those as fitted, if they matter and counts are left over.

    Wrong frames spoil a search's misfit more than a mixture of the two images does, so it may end on one.
    """
    if experiment.reflections < FEWEST_SCANS or is_explained(trial.fit, 2 * FLOOR):
        return None
    kinds = [kind for kind in optional_terms(experiment, trial.fit) if kind.is_absorbed()]
    return (
        replace(start, terms=trial.fit.terms) if any(effect(trial, kind) > GAIN for kind in kinds) else None
    )


def corrected(experiment: Experiment, fit: Fit) -> Experiment:
    """With the masks, the frames' angles and fluxes and the detector as the fit has them, for a search."""
    scans = []
    for scan, values in zip(experiment.masked(fit.strays).scans, fit.terms, strict=True):
        for kind in TERMS:
            scan = kind.absorbed(values[kind.name], scan) if kind.name in values else scan
        scans.append(scan.take([np.argsort(x) if (np.diff(x) < 0).any() else slice(None) for x in scan.axes]))
    return replace(experiment, scans=scans)


def with_corrections(found: Fit, known: Fit, experiment: Experiment) -> Fit:
    """The result of a search on scans that were `corrected` by `known`, for use on the scans as they are."""
    absorbed = known.without([kind.name for kind in TERMS if not kind.is_absorbed()]).terms
    both = keep_best(experiment, [found, known])
    terms = list(map(dict.__or__, absorbed, found.terms))
    return replace(
        found,
        terms=terms,
        strays=known.strays,
        losses=known.losses,
        attempts=both.attempts,
        confirmed=both.confirmed,
    )


def with_choices(start: Fit, full: Fit) -> Fit:
    """A search's result, with the full fit's instrument and choices. Its offsets belong to its own u."""
    start = inverted(start) if full.inverted else start
    terms = list(map(dict.__or__, full.without([Domain.name, Subvoxel.name]).terms, start.terms))
    return replace(start, terms=terms, **{name: getattr(full, name) for name in CHOICES})
