"""A voxel scatters the mean of the wave over its cube, which one A and one u give only if the phase is even.

A slope of k radians per voxel dims it by exp(-k^2 / 24), differently in each reflection. Where a core or a
fault cuts the voxel no formula holds, so there each scan's amplitude and phase are fitted.
"""

import numpy as np
from scipy import ndimage
from torch import Tensor
from torch.nn.functional import mse_loss

from ...body import closed, kinks, normalised, on_grid, phase_steps
from ...config.solver import Solver
from ...data import Experiment, Fit, Scan
from ...lattice import spanned_directions
from ..view import View
from .base import Term

FREEDOM = 0.1  # tuned; the prior's standard deviation
SHEET = 0.7  # tuned; kinked voxels over the crystal's cross-section. A line gives about 0.25


class Subvoxel(Term):
    name, on_box = "subvoxel", True
    shape = (2, 1, 1, 1)  # as stored: the change of the amplitude's factor and of the phase
    title = "Phase that changes within a voxel"

    def __init__(self, view: View, fit: Fit, start: np.ndarray) -> None:
        turns, solid = _turns_and_solid(view.scan, fit)
        cut = kinks(turns, solid)
        self.view, self.free = view, bool(cut.any())
        if self.free:
            self.usual, self.cut = map(view.listed, (_dimming(turns, solid), ndimage.binary_dilation(cut)))

    @staticmethod
    def is_on(scan: Scan, experiment: Experiment, solver: Solver) -> bool:
        return True

    @classmethod
    def first(cls, scan: Scan, fit: Fit) -> np.ndarray:
        return _dimming(*_turns_and_solid(scan, fit))

    def as_fitted(self, stored: np.ndarray) -> np.ndarray:
        return stored[:, self.view.envelope]

    def as_stored(self, value: np.ndarray) -> np.ndarray:
        return on_grid(value.T, self.view.envelope)

    def on_wave(self, value: Tensor, amplitude: Tensor, phase: Tensor) -> tuple[Tensor, Tensor]:
        gain, delay = value.unbind()
        return amplitude.addcmul(amplitude, gain), phase + delay

    def step(self) -> float:
        return 0.06 * self.free

    def prior(self, value: Tensor) -> Tensor | float:
        return mse_loss(value, self.usual, reduction="sum") / (2 * FREEDOM**2) if self.free else 0

    def constrain(self, value: Tensor) -> None:
        if self.free:
            value.sub_(self.usual).mul_(self.cut).add_(self.usual)
            value[0].clamp_(-1, 0.2)


def has_fault(g: np.ndarray, fit: Fit) -> bool:
    """Whether some reflection is kinked across a whole sheet, and not only along lines."""
    solid = _solid(fit)
    return any(
        kinks(turns, solid).sum() > SHEET * solid.sum() ** (2 / 3) for turns in np.tensordot(g, fit.u, 1)
    )


def whole_u(fit: Fit, g: np.ndarray) -> np.ndarray:
    """The u that best gives the fitted waves' phases. At a strong inclusion this term holds a part of it.

    Beside a fault it holds the step's ringing instead, which is no displacement.
    """
    if Subvoxel.name not in fit.terms[0] or has_fault(g, fit):
        return fit.u
    delays, directions = fit.term(Subvoxel.name)[:, 1], spanned_directions(g)
    return fit.u - np.tensordot(directions.T @ np.linalg.pinv(g @ directions.T), delays, 1) / (2 * np.pi)


def _dimming(turns: np.ndarray, solid: np.ndarray) -> np.ndarray:
    steps = (phase_steps(turns, solid, axis) for axis in range(3))
    slopes = np.sum(
        [(ahead**2 + behind**2) / np.add(1, both, dtype=np.float32) for ahead, behind, both in steps], axis=0
    )
    return np.array([np.expm1(-slopes / 24), 0 * slopes])


def _turns_and_solid(scan: Scan, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    return np.tensordot(scan.g.astype(np.float32), fit.u, 1), _solid(fit)


def _solid(fit: Fit) -> np.ndarray:
    return closed(normalised(fit.density) > 0.5, 2)
