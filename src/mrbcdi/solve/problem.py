"""The model that an epoch fits, in terms of its unknowns:

    wave_i = chi_i A exp(-2 pi i (g_i . u - offset_i . x)),    A = (1 + tanh alpha) / 2

Each unknown is scaled so that a unit step is about a radian of phase, or a change of order one.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..config.solver import Solver
from ..data import Experiment, Fit, Scan, voxel_centres
from ..errors import MrbcdiError
from ..lattice import spanned_directions
from ..model.misfit import ScanMisfit
from ..model.noise import amplitude_misfit
from ..prepare.signal import flat_background
from .device import side_by_side
from .grid import OUTSIDE, envelope_of

State = dict[str, Tensor]

SEARCH_OVERSAMPLING = 1.35  # of the envelope, which makes it about 1.8 for the crystal
SEARCH_PHOTONS = 30  # that thinning leaves, at least, for each voxel of the envelope


class Problem:
    """The scans on one grid. `searching` takes an ideal beam, and only as many counts as the grid needs."""

    def __init__(
        self, experiment: Experiment, fit: Fit, solver: Solver, device: torch.device, searching: bool = False
    ) -> None:
        measured = experiment.source == "measured"
        self.fit_offsets = measured if solver.fit_offsets == "auto" else solver.fit_offsets
        self.fit_beam = (measured if solver.fit_beam == "auto" else solver.fit_beam) and not searching
        self.device, envelope = device, envelope_of(fit)
        x = voxel_centres(envelope.shape, fit.voxel_nm)

        def prepared(scan: Scan) -> ScanMisfit:
            window = scan.within(0.5 / fit.voxel_nm)
            if not window.counts[~window.mask].any():
                raise MrbcdiError(
                    f"scan {scan.name}: no counts lie within reach of a {fit.voxel_nm:.3g} nm voxel"
                )
            window = _thinned(window, x[envelope]) if searching else window
            beam = self.fit_beam or (max(scan.binning) > 1 and not searching)
            return ScanMisfit(
                window, fit.voxel_nm, envelope, solver.loss, device, beam, searching, solver.operator
            )

        with side_by_side(device, len(experiment.scans)) as each:
            self.misfits: list[ScanMisfit] = list(each(prepared, experiment.scans))
        self.photons = np.array([misfit.photons for misfit in self.misfits])
        self.photons_on_device = self.tensor(self.photons)

        # The unknown "phase" has a row for each determined direction, whitened by the reflections.
        directions = spanned_directions(experiment.g)
        to_phases, strengths, turn = np.linalg.svd(
            -2 * np.pi * experiment.g @ directions.T, full_matrices=False
        )
        norm = np.sqrt(len(to_phases) / len(directions))
        self.to_u = directions.T @ turn.T * norm / strengths
        self.to_phases = self.tensor(to_phases * norm)
        self.to_offset = 1 / (np.pi * np.ptp(x[envelope], axis=0).max())
        self.ramps = self.tensor(2 * np.pi * self.to_offset * np.moveaxis(x, -1, 0))
        self.to_background = np.array(
            [0.01 + (self.fit_beam and flat_background(s)) for s in experiment.scans]
        )
        self.background_unit = self.tensor(self.to_background)
        self.binning_blur = self.tensor(
            np.array([(1 - 1 / np.square(s.binning)) / 12 for s in experiment.scans])
        )
        self.envelope = self.tensor(envelope)

    def tensor(self, array: np.ndarray) -> Tensor:
        return torch.tensor(np.ascontiguousarray(array), dtype=torch.float32, device=self.device)

    def unknowns(self, fit: Fit) -> State:
        """`scale` is chi^2 sum A^2. By Parseval's theorem it hardly depends on the crystal."""
        cells = [
            m.cell * np.prod([(np.ptp(axis) + 1) / len(axis) for axis in m.scan.axes]) for m in self.misfits
        ]
        gains = [m.scan.gain[m.used].mean() for m in self.misfits]
        return {
            "alpha": self.tensor(fit.alpha),
            "phase": self.tensor(np.tensordot(np.linalg.pinv(self.to_u), fit.u, 1)),
            "offsets": self.tensor(fit.offsets / self.to_offset),
            "blur": self.tensor(fit.blur),
            "background": self.tensor(fit.background / self.to_background),
            "scale": self.tensor(self.photons * cells / gains),
        }

    def density(self, unknowns: State) -> Tensor:
        return torch.sigmoid(2 * unknowns["alpha"]) * self.envelope  # this is (1 + tanh alpha) / 2

    def phases(self, unknowns: State) -> Tensor:
        """-2 pi g.u for each reflection."""
        return torch.tensordot(self.to_phases, unknowns["phase"], 1)

    def arguments(self, unknowns: State, scan: int) -> tuple[Tensor, Tensor, Tensor]:
        """A scan's wave, blur and background."""
        density, phase = self.density(unknowns), torch.tensordot(self.to_phases[scan], unknowns["phase"], 1)
        amplitude = density * (unknowns["scale"][scan] / density.square().sum()).sqrt()
        return self.arguments_with(amplitude, phase, unknowns, scan)

    def arguments_with(
        self, amplitude: Tensor, phase: Tensor, unknowns: State, scan: int
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The same, with the crystal given as chi A and -2 pi g.u."""
        if self.fit_offsets:
            phase = phase + torch.tensordot(unknowns["offsets"][scan], self.ramps, 1)
        wave = _Wave.apply(amplitude, phase)
        blur = unknowns["blur"][scan] + self.binning_blur[scan]
        return wave, blur, unknowns["background"][scan] * self.background_unit[scan]

    def expected(self, unknowns: State, scan: int) -> np.ndarray:
        """The model's counts on a scan's window."""
        return self.misfits[scan].expected(*self.arguments(unknowns, scan))

    def result(self, fit: Fit, state: State) -> Fit:
        """`fit` with the values that a descent ended on, and with how well they explain the counts."""
        values = {name: value.cpu().numpy() for name, value in state.items()}

        def score(scan: int, misfit: ScanMisfit) -> tuple[float, float]:
            return amplitude_misfit(misfit.scan.counts[misfit.used], self.expected(state, scan)[misfit.used])

        with side_by_side(self.device, len(self.misfits)) as each:
            scores = list(each(score, range(len(self.misfits)), self.misfits))
        return replace(
            fit,
            alpha=np.where(envelope_of(fit), values["alpha"], OUTSIDE).astype(np.float32),
            u=np.tensordot(self.to_u, values["phase"], 1).astype(np.float32),
            offsets=values["offsets"].astype(float) * self.to_offset,
            blur=values["blur"].astype(float),
            background=values["background"] * self.to_background,
            misfit=[misfit for misfit, _ in scores],
            noise=[noise for _, noise in scores],
            losses=[*fit.losses, values["losses"]],
        )


def with_terms_of(fit: Fit, solver: Solver) -> Solver:
    """The solver whose model has just the offsets, blur and background that `fit` holds."""
    beam = bool(fit.blur.any() or fit.background.any())
    return solver.model_copy(update={"fit_offsets": bool(fit.offsets.any()), "fit_beam": beam})


class _Wave(torch.autograd.Function):
    """torch.polar, which is ten times slower than this on a CPU."""

    @staticmethod
    def forward(ctx: Any, amplitude: Tensor, phase: Tensor) -> Tensor:
        cos, sin = phase.cos(), phase.sin()
        ctx.save_for_backward(amplitude, cos, sin)
        return torch.complex(amplitude * cos, amplitude * sin)

    @staticmethod
    def backward(ctx: Any, *outer: Tensor) -> tuple[Tensor, Tensor]:
        amplitude, cos, sin = ctx.saved_tensors
        real, imag = outer[0].real.contiguous(), outer[0].imag.contiguous()
        return (real * cos).addcmul_(imag, sin), (imag * cos).addcmul_(real, sin, value=-1).mul_(amplitude)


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
