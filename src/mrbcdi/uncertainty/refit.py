"""Fits to a part of the data: half of the photons, or all scans but one.

They take the choice of terms and of the twin from the full fit, and start its terms where it ended.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, islice

from ..config.sample import Settings
from ..config.solver import Epoch
from ..data import Experiment, Fit
from ..model.terms import Domain, Refraction, Subvoxel
from ..solve.calibrate import NEEDED
from ..solve.choose import is_inverted
from ..solve.epoch import run_epochs
from ..solve.fitting import Fitting
from ..solve.photons import photon_half
from ..solve.search import is_as_good, search, sees_half
from ..solve.second_search import corrected, has_stalled, is_swayed

HALF_STARTS = 1000  # beyond the numbers of the full fit's starts
MOST_SEARCHES = 3
# Tuned. It sheds what a search made of the instrument, as the full fit's calibration did. Such errors are
# smooth, as a mixture of the twins is, and fall fastest on coarse voxels.
SHEDDING = Epoch(resolution="coarse", iterations=45, step_phase=0.06)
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
        if later and not (first.published or inverted) and has_stalled(fit, full):
            # A fault that still rings raises the misfit as a mixture does, and no search mends that.
            fit = run_epochs(photons, fit, later[-1:], fitting)
            inverted = is_inverted(full, fit, experiment.g)
        tries.append((inverted, fit.excess, number, fit))
        if first.published or not (inverted or has_stalled(fit, full)):
            break
    return min(tries)[-1]


def _has_flaws(full: Fit) -> bool:
    """Whether it has terms that a search would put into the crystal."""
    names = {name for values in full.terms for name in values}
    return Refraction.name in names or any((full.effects or {}).get(name, 0) > NEEDED for name in names)
