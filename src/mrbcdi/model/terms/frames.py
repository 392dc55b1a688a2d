"""What differs from frame to frame: the angle that the motor reached, the particle's rotation, and the flux.

What the counts cannot tell from something else is held at zero: the mean flux, which is the scale.
Unless other scans fix the crystal, so are a steady drift, which is a stretch or a shear of it, and slow
changes of the flux, which are some blur of it. Holding more would push dim frames astray.
"""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from ...config.solver import Solver
from ...data import Experiment, Fit, Scan
from ..recording import Recording
from ..sampling import Sampling
from ..view import View
from .base import FEWEST_SCANS, Term, switched
from .offset import Offset
from .vectors import GIVEN_SD

FLUX_SD, SHIFT_SD = 0.1, 0.5  # of the priors, which decide only in frames of under some 100 photons
DIM = 300  # photons, below which a frame's values say little
SLIVER = 0.3  # of the widest frame's part in the band; a frame with less can lock onto the wrong fringe
SLOW_FRINGES = 5  # a flux of this period gives ghosts a fifth of the crystal away, beyond its envelope


class _ByFrame(Term):
    shape = (-1,)

    def __init__(self, view: View, fit: Fit, start: np.ndarray) -> None:
        self.view, self.axis = view, view.scan.rocking_axis
        self.frames, self.photons = view.region[self.axis], np.zeros(len(start))
        self.photons[self.frames] = view.frame_photons
        self.places = view.scan.axes[self.axis] / np.abs(view.window.axes[self.axis]).max()  # within -1 to 1
        self.cycles = view.box.x @ view.steps[:, self.axis]  # of each voxel's phase, from frame to frame
        self.sure = self.photons / (self.photons + DIM)

    def _hold(self, view: View, stiffness: np.ndarray, rows: np.ndarray) -> None:
        """Keep `rows @ value` at zero, at the least cost in misfit, and the outermost frames still."""
        area = np.zeros(len(stiffness))
        area[self.frames] = view.area
        stiffness = np.where(area > SLIVER * area.max(), stiffness, np.inf)
        moves = rows.T / stiffness[:, None]
        self.slow = view.constant(moves @ np.linalg.pinv(rows @ moves, 1e-10) @ rows)
        self.curvature = view.constant(stiffness)

    @classmethod
    def blank(cls, scan: Scan) -> np.ndarray:
        return np.zeros(len(scan.frames))

    def stiffness(self) -> Tensor:
        return self.curvature

    def constrain(self, value: Tensor) -> None:
        value.sub_(self.slow @ value).clamp_(*self.limits)


class Flux(_ByFrame):
    name, title, limits = "flux", "Each frame's flux", (-1, 1)  # the log of the factor on the known gain
    waits = 0.3  # the outer frames would take up the blurred surface of a crystal just regridded
    headings: ClassVar = {"flux_sd": "Spread of the frames' flux"}

    def __init__(self, view: View, fit: Fit, start: np.ndarray) -> None:
        super().__init__(view, fit, start)
        fringes = np.ptp(view.window.axes[self.axis]) * np.ptp(self.cycles)
        self.creeps = len(fit.terms) >= FEWEST_SCANS  # more flux on one flank is much like a strained surface
        orders = np.arange(1 if self.creeps else 1 + int(2 * fringes / SLOW_FRINGES))
        rows = self.sure * np.cos(np.pi / 2 * np.outer(orders, self.places + 1))
        self._hold(view, self.photons + FLUX_SD**-2, rows)

    @classmethod
    def absorbed(cls, value: np.ndarray, scan: Scan) -> Scan:
        return replace(scan, gain=scan.gain * np.exp(value, dtype=np.float32).reshape(_per_frame(scan)))

    def on_pattern(self, value: Tensor, recording: Recording) -> Recording:
        return recording.times(value[self.frames].exp().view(_per_frame(self.view.scan)))

    def step(self) -> float:
        return 0.3

    def prior(self, value: Tensor) -> Tensor:
        return (value / FLUX_SD).square().div(4).log1p().sum() * 2  # with long tails, as for a top-up

    @staticmethod
    def report(scan: Scan, value: np.ndarray) -> dict[str, Any]:
        return {"flux_sd": _spread(scan, value), "frame_flux": np.exp(value).round(4).tolist()}


class _Shift(_ByFrame):
    """A move of each frame's pattern, in units of a `direction` along the scan's axes."""

    limits = (-3, 3)

    def __init__(self, view: View, fit: Fit, start: np.ndarray) -> None:
        super().__init__(view, fit, start)
        self.moves = self.direction(view.scan).tolist()
        density, cycles = fit.density[view.envelope], view.box.x @ view.steps @ self.moves
        per_photon = 4 * (2 * np.pi) ** 2 * np.cov(cycles, aweights=density**2)
        photons = ndimage.maximum_filter1d(self.photons, 3)  # a dark fringe between bright ones is steepest
        self.fringe = 1 / np.ptp(cycles[density >= density.max() / 2])
        drift = self.sure * (self.places - np.average(self.places, weights=self.sure))
        self._hold(view, photons * per_photon + SHIFT_SD**-2, drift[None] * (len(fit.terms) == 1))
        self.to_offset = view.constant(self.photons / self.photons.sum() * (Offset.name in fit.terms[0]))

    @staticmethod
    def direction(scan: Scan) -> np.ndarray:
        raise NotImplementedError

    def idle(self, value: Tensor) -> Tensor:
        """The peak's offset would take up the mean."""
        return (self.to_offset @ value).expand_as(value)

    def step(self) -> float:
        return 0.15

    def constrain(self, value: Tensor) -> None:
        """A frame that has slid half a fringe is making for the next one, and starts again."""
        super().constrain(value.mul_(value.abs() < 0.45 * self.fringe))

    def prior(self, value: Tensor) -> Tensor:
        return torch.square(value / SHIFT_SD).sum() / 2


class Angle(_Shift):
    name, title = "angle", "Each frame's angle"  # in steps, from the motor's reading
    headings: ClassVar = {"angle_sd_steps": "Spread of the frames' angles (steps)"}

    @staticmethod
    def direction(scan: Scan) -> np.ndarray:
        return np.eye(3)[scan.rocking_axis]

    @classmethod
    def absorbed(cls, value: np.ndarray, scan: Scan) -> Scan:
        """Its frames may then be out of order."""
        return replace(
            scan, axes=[x + value if a == scan.rocking_axis else x for a, x in enumerate(scan.axes)]
        )

    def on_sampling(self, value: Tensor, sampling: Sampling) -> Sampling:
        moved = list(sampling.positions)
        moved[self.axis] = moved[self.axis] + value[self.frames, None]
        return sampling._replace(positions=moved)

    @staticmethod
    def report(scan: Scan, value: np.ndarray) -> dict[str, Any]:
        return {"angle_sd_steps": _spread(scan, value), "frame_angle_steps": value.round(4).tolist()}


class Turn(_Shift):
    """The particle's own rotation moves its peak across g. One part of that is a change of the rocking angle,
    and this is the other, along the Debye-Scherrer ring. A turn about g itself moves nothing that is seen.
    """

    name, title = "turn", "The particle's rotation in each frame"  # in pixels
    headings: ClassVar = {"turn_sd_pixels": "Spread of the peak along its ring (pixels)"}

    @staticmethod
    def is_on(scan: Scan, experiment: Experiment, solver: Solver) -> bool:
        return scan.rocking_axis == 0 and switched(solver.fit_beam, experiment)

    @staticmethod
    def direction(scan: Scan) -> np.ndarray:
        _, row, column = scan.peak @ scan.steps
        return np.array([0, column, -row]) / np.hypot(row, column)

    def on_sampling(self, value: Tensor, sampling: Sampling) -> Sampling:
        frames, *pixels = sampling.positions
        moved = [
            x + move * value[self.frames, None, None] for x, move in zip(pixels, self.moves[1:], strict=True)
        ]
        return sampling._replace(positions=[frames, *moved])

    @staticmethod
    def report(scan: Scan, value: np.ndarray) -> dict[str, Any]:
        return {"turn_sd_pixels": _spread(scan, value), "frame_turn_pixels": value.round(4).tolist()}


def without_common_drift(fit: Fit, scans: list[Scan]) -> Fit:
    """Angles that drift alike in all scans, a nearer detector and a smaller crystal give the same counts.

    The motors' steps are the better known, so the detector gets that error. It gets the less of it the more
    the scans' drifts differ, since a particle that wanders also leaves some drift in their mean.
    """
    if not all({"angle", "detector"} <= values.keys() for values in fit.terms):
        return fit
    drifts, trends = [], []
    for scan, values, excess in zip(scans, fit.terms, fit.frame_excess, strict=True):
        moved, photons = (values["angle"] != 0) & (excess != 0), scan.frame_photons()
        weight, places = moved * photons / (photons + DIM), scan.axes[scan.rocking_axis]
        trends.append(moved * (places - weight @ places / max(weight.sum(), 1)))
        drifts.append(weight * trends[-1] @ values["angle"] / max(weight @ trends[-1] ** 2, 1))
    distance, chance = fit.terms[0]["detector"][0], np.var(drifts) / max(len(drifts) - 1, 1)
    drift = (distance + np.mean(drifts)) / (1 + chance / GIVEN_SD**2) - distance
    terms = [
        values | {"angle": values["angle"] - drift * trend, "detector": values["detector"] + (drift, 0)}
        for values, trend in zip(fit.terms, trends, strict=True)
    ]
    return replace(fit, terms=terms, voxel_nm=float(fit.voxel_nm * (1 + drift)))


def _per_frame(scan: Scan) -> list[int]:
    return [-1 if axis == scan.rocking_axis else 1 for axis in range(3)]


def _spread(scan: Scan, value: np.ndarray) -> float:
    """The rms over the frames that are bright enough to tell."""
    if not value.any():
        return 0.0
    photons = scan.frame_photons()
    return float(np.sqrt(np.average(value**2, weights=photons / (photons + 1000))))
