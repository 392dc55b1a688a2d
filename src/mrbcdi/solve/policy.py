"""What the solver does, in order, and every decision to try again. The shared limits are in `tuning`.

    search     attempts from random phases, down a table of strategies, until one can be trusted
    select     the instrument's terms, the crystal or its inverted image, and the priors, on withheld counts
    converge   an epoch's descent, repeated while the crystal has outgrown its grid
    refit      the same steps on other counts, with the full fit's choices
    follow     a state of a series, from its reference's fit; if that falls short, from a search

`assess` judges every misfit, and `verdict` words the last one.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import inf

from ..config.sample import Settings
from ..config.solver import Epoch
from ..data import Experiment, Fit, Geometry, Strengths
from ..model.terms import inverted
from ..model.terms.subvoxel import has_fault
from .assess import is_clearly_worse, is_explained
from .attempts import Attempts, Strategy, sees_half
from .choose import came_no_closer, in_hand_of, is_as_good, is_inverted, keep_best
from .corrections import (
    corrected,
    frames_and_detector,
    has_flaws,
    has_second_crystal,
    second_crystal,
    with_choices,
    with_corrections,
)
from .epoch import descended, is_fine
from .fitting import Fitting
from .following import as_searched, calibrated, carried, flickering, keeps_up, long_epoch, without_flicker
from .grid import touches
from .hand import better_image, with_hand
from .photons import photon_half
from .projections import DOMAIN_RESTARTS, DOMAINS, EVEN, RESTARTS, SLOW, UNEVEN
from .published import published_epoch, published_start
from .selection import offers_a_choice, with_chosen_terms, with_optional_terms
from .steep import MOST_KINKS, count_kinks, for_steep_phase
from .strengths import with_chosen_priors
from .trial import Trial
from .tuning import COARSE, FOUND, MOST_REPEATS, MOST_ROOM, ROOM, TOLERATED
from .withheld import gains, withhold

log = logging.getLogger("mrbcdi")

# Each row is one attempt. The search ends after it if the best attempt so far leaves less than `alone`,
# or less than `agreed` while another attempt has found the same crystal. Later attempts repeat the last two.
SEVERAL_REFLECTIONS = (
    Strategy(EVEN, alone=COARSE),
    Strategy(DOMAINS, alone=COARSE),
    Strategy(UNEVEN, alone=COARSE, agreed=FOUND),
    Strategy(DOMAIN_RESTARTS, alone=COARSE, agreed=inf),
    Strategy(UNEVEN, alone=COARSE, agreed=inf),
    Strategy(RESTARTS, alone=TOLERATED, agreed=inf),
    Strategy(DOMAIN_RESTARTS, alone=COARSE, agreed=inf),
    Strategy(RESTARTS, alone=TOLERATED, agreed=inf),
)
# Attempts can agree on a mixture of the crystal and its inverted image, so only many of them show it up.
ONE_REFLECTION = (
    *[Strategy(EVEN)] * 6,
    *[Strategy(SLOW, alone=COARSE), Strategy(UNEVEN, alone=COARSE)] * 2,
    Strategy(UNEVEN, alone=COARSE, agreed=inf),
    Strategy(SLOW, alone=COARSE, agreed=inf),
)
STRONGLY_STRAINED = {
    SEVERAL_REFLECTIONS: (Strategy(RESTARTS, alone=TOLERATED), *SEVERAL_REFLECTIONS[1:]),
    ONE_REFLECTION: (*[Strategy(RESTARTS)] * 6, *ONE_REFLECTION[6:]),
}
LONG_TRIAL = Epoch(resolution="medium", iterations=72, step_phase=0.06)
COARSE_EPOCH = Epoch(resolution="coarse", iterations=45, step_phase=0.06)


def solve(experiment: Experiment, geometry: Geometry, settings: Settings, earlier: Fit | None = None) -> Fit:
    """A whole plan in one process. The workflow takes the same steps, each as a job."""
    fitting = Fitting(geometry, settings.solver, settings.seed, settings.device, substrate=settings.substrate)
    starts = all_starts(experiment, settings, fitting, earlier)
    return run_epochs(experiment, keep_best(experiment, starts), settings.plan, fitting)


def all_starts(
    experiment: Experiment, settings: Settings, fitting: Fitting, earlier: Fit | None
) -> list[Fit]:
    """Only the first tries an `earlier` fit, since starts that confirm each other must be independent."""
    return [
        search(experiment, settings, n, fitting, None, earlier if n == 1 else None) for n in settings.starts
    ]


def search(
    experiment: Experiment,
    settings: Settings,
    start: int,
    fitting: Fitting,
    like: Fit | None = None,
    earlier: Fit | None = None,
) -> Fit:
    """The plan's first epoch. An `earlier` fit is tried first. Another search, `like`, is enough to match."""
    epoch, most = settings.plan[0], settings.search.attempts
    if epoch.published:
        return published_start(experiment, epoch, fitting)
    if sees_half(experiment, epoch, start, fitting.geometry):
        experiment = photon_half(experiment, start, fitting.seed)
    attempt, fits, room = Attempts(experiment, epoch, start, fitting), list[Fit](), 1.0
    if earlier:
        fits.append(attempt.from_earlier(earlier))
        if is_explained(fits[0], COARSE):
            return keep_best(experiment, fits)

    table = SEVERAL_REFLECTIONS if experiment.reflections > 1 else ONE_REFLECTION
    if fitting.geometry.strongly_strained:
        table = STRONGLY_STRAINED[table]
    rows = [row for row in table if row.suits(fitting.solver, like)] or table
    for number, row in enumerate([*rows, *rows[-2:] * most][:most], 1):
        fits.append(attempt(row.schedule, room))
        best = keep_best(experiment, fits)
        if is_explained(best, row.alone) or (like and is_as_good(best, like, experiment.g)):
            break
        if best.alpha is fits[-1].alpha and touches(best) and room < MOST_ROOM:
            log.info("the crystal touches its box, which is enlarged")
            room *= ROOM
        elif best.confirmed and is_explained(best, row.agreed):
            break
        elif number >= len(rows) and came_no_closer(fits, last=max(most // 4, 1)):
            log.info("the search gives up: every strategy has been tried, and the last came no closer")
            break
    return in_hand_of(fits[0], best, experiment.g) if earlier else best


def run_epochs(experiment: Experiment, fit: Fit, plan: Sequence[Epoch], fitting: Fitting) -> Fit:
    """From the plan's first epoch to its last."""
    for number in range(2, len(plan) + 1):
        fit = run_epoch(experiment, fit, plan[:number], fitting)
    return fit


def run_epoch(experiment: Experiment, fit: Fit, plan: Sequence[Epoch], fitting: Fitting) -> Fit:
    """The last epoch of `plan`. Our first selects the terms, and our first fine one the priors and hand."""
    epoch, stage = plan[-1], "fit"
    if epoch.published:
        return published_epoch(experiment, fit, epoch, fitting)
    before = plan[1:-1]
    if not before or before[-1].published:
        fit = select(experiment, replace(fit, strengths=Strengths()), fitting)
    if is_fine(epoch, fitting) and not any(is_fine(each, fitting) and not each.published for each in before):
        fit, stage = with_chosen_priors(experiment, fit, epoch, fitting), "settle"
        fit = with_hand(experiment, fit, fitting)
    return converge(experiment, fit, epoch, fitting, stage)


def select(experiment: Experiment, start: Fit, fitting: Fitting) -> Fit:
    """Fit every term, on both images. Search again if that shows what misled the search."""
    fit = with_optional_terms(experiment, start, fitting.solver)
    if not offers_a_choice(experiment, fit):
        return start
    trial = partial(Trial, experiment, withhold(experiment, fitting), fitting)
    before = better_image(experiment, fit, trial)
    best = trial(before.fit)
    for number, flaw in enumerate((second_crystal, frames_and_detector), 900):
        if known := flaw(experiment, start, best):
            log.info("searching again, corrected for the %s", flaw.__name__.replace("_", " "))
            again = search(corrected(experiment, known), Settings(), number, fitting)
            again = with_corrections(in_hand_of(start, again, experiment.g), known, experiment)
            other = better_image(experiment, with_optional_terms(experiment, again, fitting.solver), trial)
            if flaw is second_crystal or gains(best, other):
                start, before, best = again, other, trial(other.fit)
    for _ in range(MOST_REPEATS):
        if is_explained(best.fit) or not gains(before, best):
            break
        before, best = best, trial(best.fit, LONG_TRIAL)
    return replace(with_chosen_terms(experiment, best, trial), losses=start.losses)


def converge(
    experiment: Experiment, fit: Fit, epoch: Epoch, fitting: Fitting, stage: str = "fit", for_fault: int = 2
) -> Fit:
    """One epoch's descent, and its repeats. A fault gets `for_fault` of those."""
    losses, margins, kinks, fine = fit.losses, 1, inf, is_fine(epoch, fitting)
    fit = descended(experiment, fit, epoch, fitting, stage, margins)
    for repeat in range(MOST_REPEATS):
        if touches(fit):
            log.info("once more, since the crystal touches its box")
            margins += 1
        elif fine and MOST_KINKS < (left := count_kinks(fit, experiment.g)) < 0.75 * kinks:
            log.info("once more, to smooth out %d kinked voxels where the phase is steep", left)
            kinks = left
        elif fine and repeat < for_fault and has_fault(experiment.g, fit):
            log.info("once more, since a fault's ringing fades slowly")
        else:
            break
        fit = descended(experiment, replace(fit, losses=losses), epoch, fitting, stage, margins)
    slow = experiment.reflections == 1 and epoch.resolution == "fine"
    if slow and (closing := for_steep_phase(fit, experiment.g, fitting.geometry)):
        log.info("once more, at length, since a steep phase settles slowly in one reflection")
        fit = descended(experiment, replace(fit, losses=losses), closing, fitting, stage, margins)
    return fit


def refit(
    experiment: Experiment, fit: Fit, epochs: Sequence[Epoch], fitting: Fitting, for_fault: int = 0
) -> Fit:
    """With no new choices."""
    for epoch in epochs:
        if epoch.published:
            fit = published_epoch(experiment, fit, epoch, fitting)
        else:
            stage = "fit" if is_fine(epoch, fitting) else "refit"
            fit = converge(experiment, fit, epoch, fitting, stage, for_fault)
    return fit


def fit_half(
    experiment: Experiment,
    half: int,
    start: Fit,
    full: Fit,
    settings: Settings,
    fitting: Fitting,
    own: Fit | None = None,
    earlier: Fit | None = None,
) -> Fit:
    """To half of the photons, from a search of its own. `own` is that search, if a start saw only this half.

    One that ends inverted, or clearly worse than the `full` fit, is no sample of the noise and begins again,
    and only then tries the `earlier` fit.
    """
    photons, (first, *later), g = photon_half(experiment, half, fitting.seed), settings.plan, experiment.g
    tries = []
    if has_flaws(full):  # what a search makes of them is smooth, and fades fastest on coarse voxels
        later.insert(0, COARSE_EPOCH)
    usable = sees_half(experiment, first, half, fitting.geometry) and not has_second_crystal(experiment, full)
    for number in range(MOST_REPEATS):
        if number or not (own and usable and is_as_good(own, start, g)):
            key, lead = 1000 + half + 2 * number, earlier if number else None
            own = search(corrected(photons, full), settings, key, fitting, start, lead)
        fit = refit(photons, with_choices(in_hand_of(start, own, g), full), later, fitting, for_fault=1)
        tries.append((is_inverted(full, fit, g), fit.excess, number, fit))
        if first.published or not (tries[-1][0] or is_clearly_worse(fit, full)):
            break
    return min(tries)[-1]


def follow(experiment: Experiment, reference: Fit, settings: Settings, fitting: Fitting) -> Fit:
    """From the `reference`, unless that explains the counts worse than both it and a search of their own."""
    if len(reference.terms) != len(experiment.scans):
        return _searched(experiment, reference, settings, fitting)
    fit = _carried_on(experiment, carried(reference, experiment, fitting.solver), settings.plan, fitting)
    if keeps_up(fit, reference):
        return fit
    log.info("searching anew, since the reference's crystal does not lead to these counts")
    anew = _searched(experiment, reference, settings, fitting)
    return fit if keeps_up(fit, anew) and is_as_good(fit, anew, experiment.g) else anew


def follow_half(
    experiment: Experiment, half: int, reference: Fit, full: Fit, settings: Settings, fitting: Fitting
) -> Fit:
    """As the `full` fit was made. `reference` is fitted to that half of its own photons, to make a pair."""
    if not full.followed:
        start = as_searched(experiment, full, settings.plan, fitting)
        return fit_half(experiment, half, start, full, settings, fitting)
    start = replace(carried(reference, experiment, fitting.solver), strays=full.strays)
    photons, errors = flickering(photon_half(experiment, half, fitting.seed), half, full, fitting.seed)
    return without_flicker(_carried_on(photons, start, settings.plan, fitting), errors)


def _carried_on(experiment: Experiment, start: Fit, plan: Sequence[Epoch], fitting: Fitting) -> Fit:
    start = calibrated(experiment, start, plan, fitting)
    return converge(experiment, start, long_epoch(plan), fitting, "settle", for_fault=0)


def _searched(experiment: Experiment, reference: Fit, settings: Settings, fitting: Fitting) -> Fit:
    """The whole plan. It ends in the reference's hand, unless its own counts favour the other."""
    start = search(experiment, settings, 3, fitting, earlier=reference)
    fit = run_epochs(experiment, start, settings.plan, fitting)
    if not fit.hand_sigma and is_inverted(reference, fit, experiment.g):
        fit = converge(experiment, inverted(fit), settings.plan[-1], fitting)
    return replace(fit, inverted=False)
