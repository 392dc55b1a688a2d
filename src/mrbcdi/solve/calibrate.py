"""Which terms the counts call for, and which twin refraction favours. Both are decided on withheld counts.

Every term that is on is fitted with the crystal, from both twins if it refracts. The better twin goes on.
A term is then dropped unless the withheld counts are explained clearly worse without it.
"""

import logging
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import torch

from ..body import normalised
from ..config.solver import Epoch
from ..data import Experiment, Fit
from ..model import forward
from ..model.misfit import DARK_COUNT
from ..model.terms import TERMS, Refraction
from ..model.terms.frames import without_common_drift
from .descent import descend
from .device import choose_device, side_by_side
from .fitting import Fitting
from .grid import MARGIN_VOXELS, regrid, voxel_for
from .problem import INNER, Problem, State, with_terms
from .verdict import EXPLAINED

log = logging.getLogger("mrbcdi")

EPOCH = Epoch(
    resolution="medium", iterations=36, step_phase=0.06
)  # tuned; long enough for all terms to settle
WITHHELD = 0.1
DOUBTFUL = 0.5  # tuned; more than the effect of any term that was not needed
LASTING = 2 / 3  # tuned; at most this share of a needed term's effect is left after a refit
MOST_ROUNDS = 3  # of further descents, while the counts are not explained and the withheld ones gain
CLEARLY = 0.02  # of the withheld misfit; an error of that size moves u by less than counting noise does


def calibrate(experiment: Experiment, fit: Fit, fitting: Fitting) -> Fit:
    """The search's fit with its terms, and with `effects`: the rise of the withheld misfit without each."""
    fit, scans = with_terms(fit, TERMS, experiment, fitting.solver), experiment.scans
    on = [kind for kind in TERMS if kind.name in fit.terms[0]]
    optional = [kind.name for kind in on if kind.is_optional(scans[0])]
    if not optional and Refraction not in on:
        return replace(fit, effects={})
    rng = np.random.default_rng([fitting.seed, 3])
    withheld = [~scan.mask & (rng.random(scan.mask.shape, np.float32) < WITHHELD) for scan in scans]
    trial = partial(_Trial, experiment, withheld, fitting)

    best, sigma = _better(
        [trial(twin) for twin in (fit, replace(fit.twin(), inverted=True))[: 1 + (Refraction in on)]]
    )
    full = trial(best.fit)
    for _ in range(MOST_ROUNDS):
        if full.fit.excess < EXPLAINED or best.rise_from(full) < CLEARLY:
            break
        best, full = full, trial(full.fit, 2 * EPOCH.iterations)

    misfit = full.misfits().sum()
    effects = {name: float(full.misfits(without=name).sum() / misfit - 1) for name in optional}
    log.info("withheld misfit without each term: %s", ", ".join(f"{k} {v:+.1%}" for k, v in effects.items()))
    kept = _pruned(full, effects, trial)
    log.info("terms kept: %s", ", ".join(kept.terms[0]) or "none")
    told = Refraction.name in kept.terms[0] and experiment.spare > 0
    return replace(kept, effects=effects, hand_sigma=sigma if told else None, losses=fit.losses)


def _pruned(full: "_Trial", effects: dict[str, float], trial: Callable[..., "_Trial"]) -> Fit:
    """The crystal leans on whatever it was fitted with, so only a refit shows that a term is needed."""
    doubtful = sorted((name for name in effects if effects[name] < DOUBTFUL), key=effects.__getitem__)
    while doubtful:
        refit = trial(_without(full.fit, doubtful), full.iterations)
        if (rise := refit.rise_from(full)) < CLEARLY or effects[doubtful[-1]] < CLEARLY:
            return refit.fit
        # The strongest of them account for the rise, and are cleared.
        while rise > 0 and doubtful and effects[doubtful[-1]] >= CLEARLY:
            rise -= LASTING * effects[doubtful.pop()]
    return full.fit


def _better(twins: list["_Trial"]) -> tuple["_Trial", float]:
    """The twin that predicts the withheld counts better, and by how many standard errors.

    If neither clearly does, it is the one whose density is the more even once absorption is allowed for.
    """
    scores = [twin.misfits([other.fit for other in twins]) for twin in twins]
    order = np.argsort([score.sum() for score in scores])
    # Errors of the model are alike within a frame, so it is the frames that count as independent.
    lead = scores[order[-1]] - scores[order[0]]
    sigma = float(lead.sum() / np.linalg.norm(lead)) if lead.sum() > CLEARLY * scores[order[0]].sum() else 0.0
    if sigma > 2:
        return twins[order[0]], sigma
    densities = [normalised(twin.fit.density) for twin in twins]
    return twins[int(np.argmin([density[density > 0.5].std() for density in densities]))], 0.0


def _without(fit: Fit, names: Collection[str]) -> Fit:
    return replace(fit, terms=[{k: value for k, value in own.items() if k not in names} for own in fit.terms])


class _Trial:
    """One descent without the withheld counts."""

    def __init__(
        self,
        experiment: Experiment,
        withheld: list[np.ndarray],
        fitting: Fitting,
        fit: Fit,
        iterations: int = EPOCH.iterations,
    ) -> None:
        voxel_nm = max(INNER * voxel_for(EPOCH, fitting.geometry), fitting.geometry.fine_voxel_nm)
        self.withheld, self.iterations = withheld, iterations
        epoch = EPOCH.model_copy(update={"iterations": iterations})
        start = regrid(fit, experiment.g, voxel_nm, MARGIN_VOXELS * max(voxel_nm, fit.voxel_nm))
        self.problem = Problem(
            experiment.masked(withheld), start, fitting.solver, choose_device(fitting.device), "calibrate"
        )
        self.state: State = descend(self.problem, start, epoch, [0], fitting)
        self.fit = without_common_drift(self.problem.result(start, self.state), experiment.scans)
        log.info("calibrating: misfit %.2g above noise", self.fit.excess)

    def rise_from(self, other: "_Trial") -> float:
        """Of the withheld misfit, as a share."""
        return float(self.misfits([other.fit]).sum() / other.misfits([self.fit]).sum() - 1)

    def misfits(self, rivals: Sequence[Fit] = (), without: str | None = None) -> np.ndarray:
        """The Poisson misfit of the withheld counts in each frame of each scan, less any fit's strays."""
        problem, dark = self.problem, DARK_COUNT["poisson"]
        zeroed = [key for key, term in problem.all_terms.items() if term.name == without]
        state = self.state | {key: torch.zeros_like(self.state[key]) for key in zeroed}

        def by_frame(scan: int) -> np.ndarray:
            view, terms = problem.views[scan], problem.values(state, scan)
            field = forward.far_field(view, forward.as_seen(view, problem.wave(state, scan), terms))
            expected = view.window.gain * forward.pattern(view, field, terms).cpu().numpy()
            expected *= view.photons / expected.sum(dtype=float, where=view.used)
            held = self.withheld[scan][view.region] & view.band
            for fit in (self.fit, *rivals):
                held &= ~fit.strays[scan][view.region] if fit.strays else True
            n, mu = view.window.counts[held] + dark, expected[held] + dark
            frames = np.nonzero(held)[view.scan.rocking_axis]
            return np.bincount(frames, mu - n + n * np.log(n / mu), held.shape[view.scan.rocking_axis])

        with side_by_side(problem.device, len(problem.views)) as each:
            return np.concatenate(list(each(by_frame, range(len(problem.views)))))
