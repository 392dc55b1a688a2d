"""Fits to a part of the data: half of the photons, or all scans but one.

They take the choice of terms and of the twin from the full fit, and start its terms where it ended.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..config.sample import Settings
from ..config.solver import Epoch
from ..data import Experiment, Fit
from ..model.terms import TERMS, Domain, Subvoxel
from ..solve import trial
from ..solve.choose import is_inverted
from ..solve.epoch import run_epochs
from ..solve.fitting import Fitting
from ..solve.search import EXPLAINED, search
from ..solve.verdict import is_explained

HALF_STARTS = 1000  # beyond the numbers of the full fit's starts
MOST_SEARCHES = 3
# A scan's excess misfit beyond twice the full fit's, and beyond a share of the noise. Sound halves have
# stayed below 6e-5, and mixtures of the twins above 2e-4.
STALLED, STALLED_SHARE = 1e-4, 0.01
BY_SCAN = ("terms", "misfit", "noise", "strays", "frame_excess", "groups", "scales")


def photon_half(experiment: Experiment, half: int, seed: int) -> Experiment:
    """Half 1 or 2 of the photons, each sent to one by a fair coin. The halves' noise is independent."""
    rng, scans = np.random.default_rng([seed, 2]), []
    for scan in experiment.scans:
        lit, counts = (scan.counts > 0) & ~scan.mask, np.zeros_like(scan.counts)
        first = thinned(scan.counts[lit], 0.5, rng)
        counts[lit] = first if half == 1 else scan.counts[lit] - first
        scans.append(replace(scan, counts=counts, gain=scan.gain / 2))
    return replace(experiment, scans=scans)


def thinned(counts: np.ndarray, share: np.ndarray | float, rng: np.random.Generator) -> np.ndarray:
    """What is left when each photon is kept with this probability."""
    fraction, whole = np.modf(counts)  # a dark map or a correction may leave fractions
    return rng.binomial(whole.astype(np.int64), share) + fraction * share


def with_scans(experiment: Experiment, fit: Fit, kept: list[int]) -> tuple[Experiment, Fit]:
    """The experiment and the fit with only these scans."""
    by_scan: dict = {name: [getattr(fit, name)[i] for i in kept] for name in BY_SCAN if getattr(fit, name)}
    return replace(experiment, scans=[experiment.scans[i] for i in kept]), replace(fit, **by_scan)


def refit(experiment: Experiment, start: Fit, plan: Sequence[Epoch], fitting: Fitting) -> Fit:
    return run_epochs(experiment, start, plan[1:] or plan, fitting)


def with_instrument(start: Fit, full: Fit) -> Fit:
    """A search's result, as the full fit's calibration would leave it. Its offsets belong to its own u."""
    start = start.twin() if full.inverted else start
    terms = list(map(dict.__or__, full.without([Domain.name, Subvoxel.name]).terms, start.terms))
    decided = {name: getattr(full, name) for name in ("effects", "hand_sigma", "strays", "strengths")}
    return replace(start, terms=terms, **decided)


def corrected(experiment: Experiment, fit: Fit) -> Experiment:
    """With the frames' angles and fluxes and the detector as the fit found them, for a search."""
    scans = []
    for scan, values in zip(experiment.masked(fit.strays).scans, fit.terms, strict=True):
        for kind in TERMS:
            scan = kind.absorbed(values[kind.name], scan) if kind.name in values else scan
        scans.append(scan.take([np.argsort(x) if (np.diff(x) < 0).any() else slice(None) for x in scan.axes]))
    return replace(experiment, scans=scans)


def fit_half(
    experiment: Experiment, half: int, start: Fit, full: Fit, settings: Settings, fitting: Fitting
) -> Fit:
    """From a search of its own. `start` and `full` say which twin to take, and what misfit to expect.

    A search knows only a part of the instrument, and can leave a mixture of the twins. That may become the
    other twin, or stall. Neither is a sample of the noise, so it is tried again, and its own counts choose.
    """
    photons, (first, *later) = photon_half(experiment, half, fitting.seed), settings.plan
    has_terms, tries = any(own.keys() & (full.effects or {}) for own in full.terms), []
    for number in range(HALF_STARTS + half, HALF_STARTS + half + 2 * MOST_SEARCHES, 2):
        found = search(corrected(photons, full), first, settings.search.attempts, number, fitting, start)
        # What the search missed of the instrument, the full fit had its calibration's iterations to shed.
        missed = "refraction" in full.terms[0] or (has_terms and not is_explained(found, EXPLAINED))
        epochs = [trial.EPOCH] * missed + later
        found = found.twin() if is_inverted(start, found, experiment.g) else found
        for twin in (found, found.twin()):
            fit = run_epochs(photons, with_instrument(twin, full), epochs, fitting)
            if not (inverted := is_inverted(full, fit, experiment.g)):
                break
        tries.append((inverted, fit.excess, number, fit))
        if first.published or not (inverted or _has_stalled(fit, full)):
            break
    return min(tries)[-1]


def _has_stalled(half: Fit, full: Fit) -> bool:
    """In any scan, since a mixture of the twins may show in only one."""
    return bool(np.any(half.excesses(STALLED_SHARE) > 2 * full.excesses().clip(0) + STALLED))
