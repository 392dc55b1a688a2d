"""Which terms the withheld counts call for."""

import logging
from collections.abc import Callable
from dataclasses import replace

from ..config.solver import Solver
from ..data import Experiment, Fit
from ..model.terms import TERMS, Domain, Refraction, Term
from .assess import is_explained
from .problem import with_terms
from .trial import Trial
from .tuning import GAIN, SURE_SIGMA
from .withheld import gains, lead_sigma

log = logging.getLogger("mrbcdi")

LEANING = (
    0.5  # the most by which zeroing a needless term has raised the misfit, since the crystal leans on it
)


def with_optional_terms(experiment: Experiment, start: Fit, solver: Solver) -> Fit:
    return with_terms(start, [kind for kind in TERMS if not kind.on_box], experiment, solver)


def offers_a_choice(experiment: Experiment, fit: Fit) -> bool:
    return bool(optional_terms(experiment, fit)) or Refraction.name in fit.terms[0]


def optional_terms(experiment: Experiment, fit: Fit) -> list[type[Term]]:
    names = set().union(*fit.terms) - {Domain.name}
    return [kind for kind in TERMS if kind.name in names and kind.is_optional(experiment.scans[0])]


def effect(trial: Trial, kind: type[Term]) -> float:
    """The rise of the withheld misfit when this term is zeroed."""
    return float(trial.misfits_without(kind.name).sum() / trial.misfits().sum() - 1)


def with_chosen_terms(experiment: Experiment, full: Trial, trial: Callable[..., Trial]) -> Fit:
    """Those that gain, and those that would spoil the result if left out and are significant.

    Weak terms are dropped from the weakest up, until a refit shows that one is needed. Where the counts stay
    unexplained no refit is made, since the crystal would take up the term's part as it does the rest.
    """
    kinds = optional_terms(experiment, full.fit)
    effects = {kind.name: effect(full, kind) for kind in kinds}
    log.info("withheld misfit without each term: %s", ", ".join(f"{k} {v:+.1%}" for k, v in effects.items()))
    limit = LEANING if is_explained(full.fit) else GAIN
    weak = [kind.name for kind in kinds if effects[kind.name] < limit and not _matters(kind, full)]
    weak, fit = sorted(weak, key=effects.__getitem__), full.fit
    for count, name in enumerate(weak, 1):
        if effects[name] < GAIN:
            fit = fit.without([name])
        elif gains(without := trial(full.fit.without(weak[:count])), full):
            break
        else:
            fit = without.fit
    log.info("terms kept: %s", ", ".join(dict.fromkeys(name for own in fit.terms for name in own)) or "none")
    refracts = Refraction.name in fit.terms[0]
    between = refracts and bool(experiment.scans[0].refraction) and not fit.hand_sigma
    return replace(
        fit, effects=effects, hand_sigma=fit.hand_sigma if refracts else None, between_images=between
    )


def _matters(kind: type[Term], trial: Trial) -> bool:
    pairs = zip(trial.problem.views, trial.fit.terms, strict=True)
    large = any(kind.matters(view.scan, own[kind.name]) for view, own in pairs if kind.name in own)
    return large and lead_sigma(trial.misfits_without(kind.name), trial.misfits()) > SURE_SIGMA
