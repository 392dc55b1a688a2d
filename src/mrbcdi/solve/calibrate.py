"""Which terms the counts call for, and which twin refraction favours. Both are decided on withheld counts.

Every term that is on is fitted with the crystal, from both twins if it refracts. The better twin goes on.
A term is then dropped unless the withheld counts are explained clearly worse without it. One that
`matters` even where the counts hardly show it needs only to be significant.

Where the first descent explains the counts, the terms that show no sign of being needed are dropped at once.
That is often all of them. Where two descents leave counts over, the search is repeated on corrected scans.
"""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..body import normalised
from ..data import Experiment, Fit
from ..model.terms import TERMS, Domain, Refraction, Term
from ..model.terms.base import FEWEST_SCANS
from .fitting import Fitting
from .problem import with_terms
from .second_search import is_swayed, may_have_stalled, with_corrections, without_strays
from .trial import EPOCH, Trial, lead_sigma, withhold
from .verdict import EXPLAINED, is_explained

log = logging.getLogger("mrbcdi")

DOUBTFUL = 0.5  # tuned; more than the effect of any term that was not needed
LASTING = 2 / 3  # tuned; at most this share of a needed term's effect is left after a refit
LIKELY_SIGMA, SURE_SIGMA = 2, 3  # from which withheld counts are followed, and are said to decide
MOST_ROUNDS = 3  # of further descents, while the counts are not explained and the withheld ones gain
LONGER = EPOCH.model_copy(update={"iterations": 2 * EPOCH.iterations})  # each of those
CLEARLY = 0.02  # of the withheld misfit; an error of that size moves u by less than counting noise does
NEEDED = 0.03  # of it, for a term; one can gain up to that by taking up the voxel model's own error
IDLE = NEEDED / LASTING  # the effect below which a term cannot be needed


def calibrate(experiment: Experiment, start: Fit, fitting: Fitting) -> Fit:
    """The search's fit with its terms, and with `effects`: the rise of the withheld misfit without each."""
    kinds = [kind for kind in TERMS if not kind.on_box]
    fit = with_terms(start, kinds, experiment, fitting.solver)
    if not _is_open(experiment, fit):
        return replace(fit, effects={})
    trial = partial(Trial, experiment, withhold(experiment, fitting.seed), fitting)
    fit = [fit, *_twins(fit)][-1]  # a second descent, from the other twin, is then in the search's hand
    first, second, idle = trial(fit), None, dict[str, float]()
    if _refracts(fit) and is_explained(first.fit) and not is_swayed(experiment, first.fit):
        idle, second = _screened(experiment, first, trial)
        fit = fit.without(idle)
        if second and not _is_open(experiment, fit):
            return replace(second.fit, effects=idle, losses=fit.losses)
        first = trial(fit) if idle and not second else first  # as its twin will be

    best, sigma = _better([first, *map(trial, _twins(fit))])
    if not fit.strays and is_swayed(experiment, best.fit):
        return calibrate(experiment, without_strays(experiment, start, best.fit.strays, fitting), fitting)
    full = second or trial(best.fit)
    if _may_be_misled(experiment, full):
        again = with_corrections(experiment, start, full.fit, fitting)
        again = with_terms(again, kinds, experiment, fitting.solver).without(idle)
        other, lead = _better(list(map(trial, [again, *_twins(again)])))
        if full.rise_from(other) > CLEARLY:
            best, sigma, full = other, lead, trial(other.fit)
    full = _carried_on(best, full, trial)

    effects, needed = _effects(full, _optional(experiment, fit))
    kept = _pruned(full, {name: effect for name, effect in effects.items() if name not in needed}, trial)
    log.info("terms kept: %s", ", ".join(_names(kept)) or "none")
    told = _refracts(kept) and experiment.spare > 0
    return replace(kept, effects=idle | effects, hand_sigma=sigma if told else None, losses=fit.losses)


def _carried_on(before: Trial, full: Trial, trial: Callable[..., Trial]) -> Trial:
    """While the counts are not explained, and the withheld ones are likely to gain clearly."""
    last = 0.0
    for number in range(MOST_ROUNDS):
        if full.fit.excess < EXPLAINED or (gain := before.rise_from(full)) < CLEARLY:
            break
        if number > 1 and gain * gain / last < CLEARLY:  # the next, if descents of one length gain ever less
            break
        before, full, last = full, trial(full.fit, LONGER), gain
    return full


def _is_open(experiment: Experiment, fit: Fit) -> bool:
    """Whether there is a term or a twin to decide on."""
    return bool(_optional(experiment, fit)) or _refracts(fit)


def _names(fit: Fit) -> list[str]:
    """Of the terms that any scan has."""
    return list(dict.fromkeys(name for own in fit.terms for name in own))


def _refracts(fit: Fit) -> bool:
    return Refraction.name in fit.terms[0]


def _twins(fit: Fit) -> list[Fit]:
    """Its twin, if that differs."""
    return [replace(fit.twin(), inverted=not fit.inverted)] if _refracts(fit) else []


def _may_be_misled(experiment: Experiment, trial: Trial) -> bool:
    """Whether counts are left over, and the search lacked corrections that the scans fix between them."""
    if experiment.reflections < FEWEST_SCANS or not may_have_stalled(trial.fit):
        return False
    kinds = [kind for kind in _optional(experiment, trial.fit) if kind.is_absorbed()]
    return bool(kinds) and max(_effects(trial, kinds)[0].values()) > IDLE


def _optional(experiment: Experiment, fit: Fit) -> list[type[Term]]:
    names = set(_names(fit)) - {Domain.name}
    return [kind for kind in TERMS if kind.name in names and kind.is_optional(experiment.scans[0])]


def _effects(trial: Trial, kinds: list[type[Term]]) -> tuple[dict[str, float], list[str]]:
    """The rise of the withheld misfit without each term; and those that are needed however small that is."""
    misfits, without = trial.misfits(), {kind.name: trial.misfits_without(kind.name) for kind in kinds}
    effects = {name: float(other.sum() / misfits.sum() - 1) for name, other in without.items()}
    log.info("withheld misfit without each term: %s", ", ".join(f"{k} {v:+.1%}" for k, v in effects.items()))
    telling = [kind.name for kind in kinds if _matters(kind, trial)]
    return effects, [name for name in telling if lead_sigma(without[name], misfits) > SURE_SIGMA]


def _matters(kind: type[Term], trial: Trial) -> bool:
    pairs = zip(trial.problem.views, trial.fit.terms, strict=True)
    return any(kind.matters(view.scan, own[kind.name]) for view, own in pairs if kind.name in own)


def _screened(experiment: Experiment, first: Trial, trial: Callable) -> tuple[dict[str, float], Trial | None]:
    """The effects of the terms that show no sign of being needed in the `first` trial.

    If refraction is among them, also the second descent that showed this, whose fit has none of them.
    """
    kinds = [kind for kind in _optional(experiment, first.fit) if not _matters(kind, first)]
    idle = {name: effect for name, effect in _effects(first, kinds)[0].items() if effect < IDLE}
    if idle.pop(Refraction.name, None) is not None:  # the wrong twin has no use for it
        second = trial(*_twins(first.fit.without(idle)))
        if (effect := _effects(second, [Refraction])[0])[Refraction.name] < IDLE:
            second.fit = second.fit.without(effect)
            return idle | effect, second
    return idle, None


def _pruned(full: Trial, effects: dict[str, float], trial: Callable[..., Trial]) -> Fit:
    """The crystal leans on whatever it was fitted with, so only a refit shows that a term is needed.

    Where the counts stay unexplained, the crystal would take up a term's part as it does the rest.
    """
    limit = DOUBTFUL if is_explained(full.fit) else IDLE
    doubtful = sorted((name for name in effects if effects[name] < limit), key=effects.__getitem__)
    while doubtful and effects[doubtful[-1]] >= IDLE:
        refit = trial(full.fit.without(doubtful))
        if (rise := refit.rise_from(full)) < NEEDED:
            return refit.fit
        # The strongest of them account for the rise, and are cleared.
        while rise > 0 and doubtful and effects[doubtful[-1]] >= IDLE:
            rise -= LASTING * effects[doubtful.pop()]
    return full.fit.without(doubtful)


def _better(twins: list[Trial]) -> tuple[Trial, float]:
    """The twin that predicts the withheld counts better, and by how many standard errors.

    If neither clearly does, it is the one whose density is the more even once absorption is allowed for.
    """
    scores = [twin.misfits([other.fit for other in twins]) for twin in twins]
    order = np.argsort([score.sum() for score in scores])
    worse, better = scores[order[-1]], scores[order[0]]
    if worse.sum() > (1 + CLEARLY) * better.sum() and (sigma := lead_sigma(worse, better)) > LIKELY_SIGMA:
        return twins[order[0]], sigma
    densities = [normalised(twin.fit.density) for twin in twins]
    return twins[int(np.argmin([density[density > 0.5].std() for density in densities]))], 0.0
