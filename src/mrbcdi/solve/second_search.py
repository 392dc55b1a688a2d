"""Searching again, once a fit has shown what misled the first search."""

import logging
from dataclasses import replace

import numpy as np

from ..config.solver import DEFAULT_PLAN, Search
from ..data import Experiment, Fit
from ..model.terms import TERMS
from .choose import SAME, is_inverted, likeness
from .fitting import Fitting
from .search import search

log = logging.getLogger("mrbcdi")

SWAYING = 0.01  # of a scan's photons, in strays
WITHOUT_STRAYS, CORRECTED = 900, 901  # the searches' numbers, beyond those of the starts
# Excess misfit. Bright fits that are sound have stayed below 6e-5, and mixtures of the twins above 2e-4.
STALLED = 1e-4
DIM = 3  # times the noise's misfit squared, which the priors add in dim scans; up to 2.3 has been seen


def is_swayed(experiment: Experiment, fit: Fit) -> bool:
    pairs = zip((scan.unmasked()[0] for scan in experiment.scans), fit.strays, strict=False)
    return any(counts[strays].sum() > SWAYING * counts.sum() for counts, strays in pairs)


def without_strays(experiment: Experiment, start: Fit, strays: list[np.ndarray], fitting: Fitting) -> Fit:
    """The first search has put the strays into the crystal, as kinks that no descent undoes."""
    log.info("searching again, without a second crystal's counts")
    again = search(experiment.masked(strays), DEFAULT_PLAN[0], Search().attempts, WITHOUT_STRAYS, fitting)
    return replace(_in_place_of(start, again, experiment), strays=strays)


def with_corrections(experiment: Experiment, start: Fit, fit: Fit, fitting: Fitting) -> Fit:
    """Wrong frames spoil a search's misfit more than a mixture of the twins does, so it may end on one.

    The result has the `fit`'s values of the terms that corrected the scans.
    """
    log.info("searching again, with the frames and the detector as fitted")
    scans = corrected(experiment, replace(fit, strays=start.strays))  # a wrong crystal leaves false ones
    again = search(scans, DEFAULT_PLAN[0], Search().attempts, CORRECTED, fitting, start)
    known = fit.without([kind.name for kind in TERMS if not kind.is_absorbed()]).terms
    again = replace(
        again,
        terms=list(map(dict.__or__, known, again.terms)),
        strays=start.strays,
        attempts=sorted(again.attempts + start.attempts),
        confirmed=again.confirmed or likeness(start, again, experiment.g) > SAME,
    )
    return _in_place_of(start, again, experiment)


def _in_place_of(start: Fit, again: Fit, experiment: Experiment) -> Fit:
    return replace(again.twin() if is_inverted(start, again, experiment.g) else again, losses=start.losses)


def corrected(experiment: Experiment, fit: Fit) -> Experiment:
    """With the frames' angles and fluxes and the detector as the fit found them, for a search."""
    scans = []
    for scan, values in zip(experiment.masked(fit.strays).scans, fit.terms, strict=True):
        for kind in TERMS:
            scan = kind.absorbed(values[kind.name], scan) if kind.name in values else scan
        scans.append(scan.take([np.argsort(x) if (np.diff(x) < 0).any() else slice(None) for x in scan.axes]))
    return replace(experiment, scans=scans)


def may_have_stalled(fit: Fit) -> bool:
    """With no other fit to go by, it takes the excess of a mixture."""
    return bool(fit.excess > 2 * STALLED + DIM * np.mean(fit.noise) ** 2)


def has_stalled(fit: Fit, other: Fit) -> bool:
    """Beside another fit of these scans. One scan is enough, since a mixture may show in only one."""
    allowed = 2 * other.excesses().clip(0) + STALLED + DIM * np.square(fit.noise)
    return bool(np.any(fit.excesses() > allowed))
