"""The forward model in the optimiser's unknowns, which are scaled so that one step suits all voxels."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ..config.solver import Solver
from ..data import OUTSIDE, Experiment, Fit, Scan, voxel_centres
from ..lattice import spanned_directions
from ..model import forward
from ..model.misfit import ScanMisfit
from ..model.noise import amplitude_misfit
from ..model.predict import terms_of
from ..model.terms import TERMS, Term
from ..model.terms.base import switched
from ..model.view import BAND, View
from .device import side_by_side

State = dict[str, Tensor]

SEARCH_OVERSAMPLING = 1.35  # tuned; of the envelope, which makes it about 1.8 for the crystal
SEARCH_PHOTONS = 30  # tuned; that thinning leaves, at least, for each voxel of the envelope


class Problem:
    """The scans on one grid. `stage` says which terms they have:

    search: those that it needs, and only as many counts as the grid needs
    fit:    all that are on
    hold:   those that `fit` has
    """

    def __init__(
        self, experiment: Experiment, fit: Fit, solver: Solver, device: torch.device, stage: str = "fit"
    ) -> None:
        self.device, envelope, searching = device, fit.envelope, stage == "search"
        aliens = stage == "fit" and switched(solver.fit_beam, experiment)

        def prepared(index: int, scan: Scan) -> tuple[ScanMisfit, dict[str, Term]]:
            kinds = [k for k in TERMS if k.is_on(scan, experiment, solver) and (k.in_search or not searching)]
            kinds = terms_of(fit, experiment, index) if stage == "hold" else kinds
            ideal = not any(kind.acts_on_pattern() for kind in kinds)
            if searching:
                x = voxel_centres(envelope.shape, fit.voxel_nm)[envelope]
                scan = _thinned(scan.within(BAND / fit.voxel_nm), x)
            view = View(
                scan, fit.voxel_nm, envelope, device, searching or not ideal, solver.operator, not ideal
            )
            return ScanMisfit(view, solver.loss, ideal, aliens), {f"{k.name} {index}": k(view) for k in kinds}

        with side_by_side(device, len(experiment.scans)) as each:
            pairs = list(each(prepared, *zip(*enumerate(experiment.scans), strict=True)))
        self.misfits: list[ScanMisfit] = [misfit for misfit, _ in pairs]
        self.terms: list[dict[str, Term]] = [terms for _, terms in pairs]  # by scan and name in the state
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

    def tensor(self, array: np.ndarray) -> Tensor:
        return torch.tensor(np.array(array, np.float32, order="C"), device=self.device)

    def unknowns(self, fit: Fit) -> State:
        """`scale` is chi^2 sum A^2. By Parseval's theorem it hardly depends on the crystal."""
        cells = [v.cell * np.prod([(np.ptp(a) + 1) / len(a) for a in v.window.axes]) for v in self.views]
        gains = [view.window.gain[view.used].mean() for view in self.views]
        return {
            "alpha": self.tensor(fit.alpha),
            "phase": torch.tensordot(self.from_u, self.tensor(fit.u), 1),
            "scale": self.tensor(self.photons * cells / gains),
        } | {
            key: self.tensor(values.get(term.name, np.zeros(term.shape)))
            for terms, values in zip(self.terms, fit.terms, strict=True)
            for key, term in terms.items()
        }

    def density(self, state: State) -> Tensor:
        return forward.density(state["alpha"], self.envelope)

    def values(self, state: State, scan: int) -> forward.Terms:
        return {term: state[key] for key, term in self.terms[scan].items()}

    def wave(self, state: State, scan: int) -> Tensor:
        density, u = self.density(state), torch.tensordot(self.to_u, state["phase"], 1)
        chi = (state["scale"][scan] / density.square().sum()).sqrt()
        return forward.wave(self.views[scan], density, u, chi, self.values(state, scan))

    def result(self, fit: Fit, state: State) -> Fit:
        """`fit` with the values that a descent ended on, and with how well they explain the counts."""
        values = {name: value.cpu().numpy() for name, value in state.items()}

        def score(scan: int, view: View) -> tuple[float, float]:
            expected = forward.expected_counts(view, self.wave(state, scan), self.values(state, scan))
            return amplitude_misfit(view.window.counts[view.used], expected.cpu().numpy()[view.used])

        with side_by_side(self.device, len(self.views)) as each:
            scores = list(each(score, range(len(self.views)), self.views))
        return replace(
            fit,
            alpha=np.where(fit.envelope, values["alpha"], OUTSIDE).astype(np.float32),
            u=torch.tensordot(self.to_u, state["phase"], 1).cpu().numpy(),
            terms=[{t.name: values[key].astype(float) for key, t in terms.items()} for terms in self.terms],
            misfit=[misfit for misfit, _ in scores],
            noise=[noise for _, noise in scores],
            losses=[*fit.losses, values["losses"]],
        )


def _thinned(scan: Scan, x: np.ndarray) -> Scan:
    """The frames, rows and columns that just sample the pattern of a body at the points `x`."""
    spacings = np.maximum(1 / (SEARCH_OVERSAMPLING * np.ptp(x @ scan.steps, axis=0)), 1)
    photons = scan.counts[~scan.mask].sum(dtype=float) / spacings.prod()
    spacings *= min(np.cbrt(photons / (SEARCH_PHOTONS * len(x))), 1)
    indices = []
    for axis, spacing in zip(scan.axes, spacings, strict=True):
        wanted = np.arange(np.floor(axis[0] / spacing), np.ceil(axis[-1] / spacing) + 1) * spacing
        indices.append(np.unique(np.abs(axis - wanted[:, None]).argmin(1)))
    return scan.take(indices)
