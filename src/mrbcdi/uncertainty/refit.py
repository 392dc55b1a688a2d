"""Fits to a part of the data: half of the photons, or all scans but one.

They take the choice of terms and of the twin from the full fit, and start its terms where it ended.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, islice

import numpy as np

from ..config.sample import Settings
from ..config.solver import Epoch
from ..data import Experiment, Fit
from ..model.terms import TERMS, Domain, Refraction, Subvoxel
from ..solve.calibrate import NEEDED, is_swayed
from ..solve.choose import is_inverted
from ..solve.epoch import run_epochs
from ..solve.fitting import Fitting
from ..solve.photons import photon_half
from ..solve.search import is_as_good, search, sees_half

HALF_STARTS = 1000  # beyond the numbers of the full fit's starts
MOST_SEARCHES = 3
# Tuned. It sheds what a search made of the instrument, as the full fit's calibration did. Such errors are
# smooth, as a mixture of the twins is, and fall fastest on coarse voxels.
SHEDDING = Epoch(resolution="coarse", iterations=45, step_phase=0.06)
# A scan's excess misfit beyond twice the full fit's. Bright halves that are sound have stayed below 6e-5,
# and mixtures of the twins above 2e-4.
STALLED = 1e-4
DIM = 3  # times the noise's misfit squared, which the priors add in dim scans; up to 2.3 has been seen
BY_SCAN = ("terms", "misfit", "noise", "strays", "frame_excess", "groups", "scales")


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
    experiment: Experiment,
    half: int,
    start: Fit,
    full: Fit,
    settings: Settings,
    fitting: Fitting,
    own: Fit | None = None,
) -> Fit:
    """From a search of its own. `start` and `full` say which twin to take, and what misfit to expect.

    `own` is the full fit's start number `half`. It serves as that search, if it saw only these photons.
    A search can leave a mixture of the twins, which may become the other twin, or stall. Neither is a sample
    of the noise, so it is tried again, and its own counts choose.
    """
    photons, (first, *later) = photon_half(experiment, half, fitting.seed), settings.plan
    epochs, tries = [SHEDDING] * _has_flaws(full) + later, []

    def searches() -> Iterator[Fit]:
        apart = sees_half(experiment, first, half, fitting.geometry) and not is_swayed(experiment, full)
        if own and apart and is_as_good(own, start, experiment.g):
            yield own
        for number in count(HALF_STARTS + half, 2):
            yield search(corrected(photons, full), first, settings.search.attempts, number, fitting, start)

    for number, found in enumerate(islice(searches(), MOST_SEARCHES)):
        found = found.twin() if is_inverted(start, found, experiment.g) else found
        for twin in (found, found.twin()):
            fit = run_epochs(photons, with_instrument(twin, full), epochs, fitting)
            if not (inverted := is_inverted(full, fit, experiment.g)):
                break
        tries.append((inverted, fit.excess, number, fit))
        if first.published or not (inverted or _has_stalled(fit, full)):
            break
    return min(tries)[-1]


def _has_flaws(full: Fit) -> bool:
    """Whether it has terms that a search would put into the crystal."""
    names = {name for values in full.terms for name in values}
    return Refraction.name in names or any((full.effects or {}).get(name, 0) > NEEDED for name in names)


def _has_stalled(half: Fit, full: Fit) -> bool:
    """In any scan, since a mixture of the twins may show in only one."""
    allowed = 2 * full.excesses().clip(0) + STALLED + DIM * np.square(half.noise)
    return bool(np.any(half.excesses() > allowed))
