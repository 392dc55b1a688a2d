"""The forward model in the optimiser's unknowns, which are scaled so that one step suits all voxels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from ..config.solver import Solver
from ..data import OUTSIDE, Experiment, Fit, Scan
from ..lattice import spanned_directions
from ..model import forward
from ..model.misfit import ScanMisfit
from ..model.predict import pattern_of, set_up
from ..model.stand_in import StandIn
from ..model.terms import TERMS, Term
from ..model.terms.base import switched
from ..model.threads import side_by_side
from ..model.view import BAND, View
from .photons import for_search
from .residual import Residual, residual
from .stages import STAGES

T = TypeVar("T")
State = dict[str, Tensor]


class Problem:
    """The scans on one grid. They have the terms of `fit` and the known corrections."""

    def __init__(
        self, experiment: Experiment, fit: Fit, solver: Solver, device: torch.device, stage: str = "fit"
    ) -> None:
        self.device, envelope, self.strengths = device, fit.envelope, fit.strengths
        self.stage = STAGES[stage]
        searching, band = self.stage.searching, BAND * self.stage.band
        self.aliens = self.stage.discounts and switched(solver.fit_beam, experiment)
        known = [kind for kind in TERMS if kind.shape == (0,) or (kind.on_box and not self.stage.bare)]
        added = [kind for kind in TERMS if kind.in_search] if searching else known

        def prepared(scan: Scan, values: dict[str, np.ndarray]) -> tuple[ScanMisfit, list[Term]]:
            scan = for_search(scan, fit) if searching else scan
            view, terms = set_up(scan, fit, values, device, solver.operator, not searching, band)
            return ScanMisfit(view, solver.loss, terms, self.aliens), list(terms)

        scans = experiment.masked(fit.strays).scans
        self.starts = with_terms(fit, added, experiment, solver).terms
        with side_by_side(device, len(scans)) as each:
            pairs = list(each(prepared, scans, self.starts))
        self.misfits: list[ScanMisfit] = [misfit for misfit, _ in pairs]
        self.terms: list[dict[str, Term]] = [  # by scan, and by name in the state
            {term.key(fit, index): term for term in terms} for index, (_, terms) in enumerate(pairs)
        ]
        self.all_terms = {key: term for terms in self.terms for key, term in terms.items()}
        self.views = [misfit.view for misfit in self.misfits]
        self.photons = np.array([view.photons for view in self.views])
        self.photons_on_device, self.envelope = self.tensor(self.photons), self.tensor(envelope)

        # The unknown "phase" has a row for each determined direction, whitened by the reflections.
        directions = spanned_directions(experiment.g)
        to_phases, strengths, turn = np.linalg.svd(-2 * np.pi * experiment.g @ directions.T, False)
        norm = np.sqrt(len(to_phases) / len(directions))
        to_u = directions.T @ turn.T * norm / strengths
        self.to_u, self.from_u = self.tensor(to_u), self.tensor(np.linalg.pinv(to_u))
        self.to_phases = self.tensor(to_phases * norm)

    @cached_property
    def stand_ins(self) -> list[StandIn]:
        return self.each_scan(lambda scan: StandIn(self.views[scan]))

    def each_scan(self, function: Callable[[int], T]) -> list[T]:
        """Its results for the scans' indices, side by side."""
        with side_by_side(self.device, len(self.views)) as each:
            return list(each(function, range(len(self.views))))

    def tensor(self, array: np.ndarray | list[float]) -> Tensor:
        return torch.tensor(np.array(array, np.float32, order="C"), device=self.device)

    def unknowns(self, fit: Fit) -> State:
        """`scale` is chi^2 sum A^2. By Parseval's theorem it hardly depends on the crystal."""
        carried = [] if self.stage.bare else [scale * fit.voxel_nm**3 for scale in fit.scales]
        return {
            "alpha": self.tensor(fit.alpha),
            "phase": torch.tensordot(self.from_u, self.tensor(fit.u), 1),
            "scale": self.tensor(carried or list(map(_scale_from_photons, self.views))),
        } | {
            key: self.tensor(term.as_fitted(values.get(term.name, starts[term.name])))
            for starts, terms, values in zip(self.starts, self.terms, fit.terms, strict=True)
            for key, term in terms.items()
        }

    def density(self, state: State) -> Tensor:
        return forward.density(state["alpha"], self.envelope)

    def values(self, state: State, scan: int) -> forward.Terms:
        return {term: state[key] for key, term in self.terms[scan].items()}

    def crystal(self, state: State) -> tuple[Tensor, Tensor, Tensor]:
        """The density and u as the box lists them, and each scan's chi."""
        listed = self.views[0].box.listed
        density, u = listed(self.density(state)), self.to_u @ listed(state["phase"])
        return density, u, (state["scale"] / density.square().sum()).sqrt()

    def counts(self, state: State, scan: int) -> Tensor:
        """Those expected in its window, masked or not."""
        (density, u, chi), view, terms = self.crystal(state), self.views[scan], self.values(state, scan)
        pattern = pattern_of(view, forward.wave(view, density, u, chi[scan], terms), terms)
        return pattern.mul_(view.constant(view.window.gain))

    def score(self, scan: int, expected: Tensor) -> Residual:
        """Of its `counts`."""
        return residual(self.views[scan], expected, self.aliens)

    def result(self, fit: Fit, state: State, scores: Sequence[Residual] = ()) -> Fit:
        """`fit` with the values that a descent ended on, and with how well they explain the counts."""
        values = {name: value.cpu().numpy() for name, value in state.items()}
        scores = scores or self.each_scan(lambda scan: self.score(scan, self.counts(state, scan)))
        masked = [score.masked for score in scores] if any(score.masked.any() for score in scores) else []
        return replace(
            fit,
            alpha=np.where(fit.envelope, values["alpha"], OUTSIDE).astype(np.float32),
            u=torch.tensordot(self.to_u, state["phase"], 1).cpu().numpy(),
            terms=[{t.name: t.as_stored(values[key]) for key, t in terms.items()} for terms in self.terms],
            voxel_nm=fit.voxel_nm
            * math.prod(t.voxel_factor(values[key]) for key, t in self.all_terms.items()),
            misfit=[score.misfit for score in scores],
            scales=(values["scale"].astype(float) / fit.voxel_nm**3).tolist(),
            noise=[score.noise for score in scores],
            losses=[*fit.losses, values["losses"]],
            strays=list(map(np.logical_or, masked, fit.strays)) or masked or fit.strays,
            frame_excess=[score.frame_excess for score in scores],
        )


def with_terms(fit: Fit, kinds: Sequence[type[Term]], experiment: Experiment, solver: Solver) -> Fit:
    """`fit` with those of these terms that are on, unless it has them already."""
    kinds = [kind for kind in kinds if kind.name not in solver.without]
    terms = [
        {kind.name: kind.first(scan, fit) for kind in kinds if kind.is_on(scan, experiment, solver)} | values
        for scan, values in zip(experiment.scans, fit.terms, strict=True)
    ]
    return replace(fit, terms=terms)


def _scale_from_photons(view: View) -> float:
    """Too low where a mask hides the peak or a domain the crystal, which would mislead the stand-in."""
    return view.photons * view.mean_cell * np.count_nonzero(view.used) / view.window.by_frame(view.gain).sum()
