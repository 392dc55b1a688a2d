"""What a physical term consists of."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from torch import Tensor

from ...config.solver import Solver
from ...data import Experiment, Fit, Scan
from ..recording import Recording
from ..sampling import Sampling
from ..view import View
from ..warp import Shift

FEWEST_SCANS = 3  # with fewer, a smooth flaw of the instrument is much the same as a change of the crystal


class Term:
    """One effect on one scan. Its unknowns are one array, `value`, in physical units; zero is no effect.

    An instance lasts for one descent, which begins with the crystal of `fit` and the value `start`.
    """

    name: ClassVar[str]  # its key in `Fit.terms` and in the config's `solver.without`
    title: ClassVar[str]  # for the page
    shape: ClassVar[tuple[int, ...]] = (0,)  # of `value`; a term without unknowns is a known correction
    limits: ClassVar[tuple[float, float]] = (-math.inf, math.inf)
    shared: ClassVar[bool] = False  # whether all scans have one value
    in_search: ClassVar[bool] = False  # whether the search, on its thinned scans, has it too
    on_box: ClassVar[bool] = False  # whether it follows from the crystal, and so begins anew on each box
    refined: ClassVar[float] = 1  # the share of its step that it keeps once the selection is over
    waits: ClassVar[float] = 0  # the share of a descent for which it stays still, while the crystal settles
    creeps: bool = False  # the crystal takes up some changes of it, and yields only over many exact gradients
    headings: ClassVar[dict[str, str]] = {}  # for the page, by the keys of `report`

    def __init__(self, view: View, fit: Fit, start: np.ndarray) -> None:
        self.view = view

    @staticmethod
    def is_on(scan: Scan, experiment: Experiment, solver: Solver) -> bool:
        return switched(solver.fit_beam, experiment)

    @classmethod
    def is_optional(cls, scan: Scan) -> bool:
        """Whether it is kept only if withheld counts call for it."""
        return cls.shape != (0,) and not (cls.in_search or cls.on_box)

    def key(self, fit: Fit, index: int) -> str:
        """Scans for which this is the same have one value."""
        return self.name if self.shared else f"{self.name} {index}"

    @classmethod
    def blank(cls, scan: Scan) -> np.ndarray:
        """The value before any fit."""
        return np.zeros(cls.shape)

    @classmethod
    def first(cls, scan: Scan, fit: Fit) -> np.ndarray:
        """The value with which it joins this fit."""
        return cls.blank(scan)

    @staticmethod
    def matters(scan: Scan, value: np.ndarray) -> bool:
        """Whether leaving out this value would spoil the result, however little it changed the misfit."""
        return False

    @staticmethod
    def on_steps(start: np.ndarray, scan: Scan, steps: np.ndarray) -> np.ndarray:
        """The scan's steps, as the view is to be built."""
        return steps

    @classmethod
    def absorbed(cls, value: np.ndarray, scan: Scan) -> Scan:
        """The scan with as much of this effect in it as an ideal instrument's model can take."""
        return replace(scan, steps=cls.on_steps(value, scan, scan.steps))

    @classmethod
    def is_absorbed(cls) -> bool:
        """Whether `absorbed` changes anything, so that a search can have this term as a correction."""
        return cls.acts("absorbed") or cls.acts("on_steps")

    @classmethod
    def regridded(cls, value: np.ndarray, move: Callable[[np.ndarray], np.ndarray]) -> np.ndarray | None:
        """Its value once `move` has brought the fields onto another box. None makes it begin anew."""
        return None if cls.on_box else value

    @classmethod
    def inverted(cls, value: np.ndarray) -> np.ndarray | None:
        """Its value for the crystal's inverted image."""
        return cls.regridded(value, lambda field: np.flip(field).copy())

    def as_fitted(self, stored: np.ndarray) -> np.ndarray:
        """From the array in `Fit.terms`, the value of the methods that take a tensor."""
        return stored

    def as_stored(self, value: np.ndarray) -> np.ndarray:
        """The way back. A store keeps short lists of doubles as attributes, which are quick to read."""
        return value.astype(float) if value.ndim < 2 else value

    def on_wave(self, value: Tensor, amplitude: Tensor, phase: Tensor) -> tuple[Tensor, Tensor]:
        """The wave's amplitude and phase in each `listed` voxel of the box, with this effect."""
        return amplitude, phase

    def on_vectors(self, value: Tensor, shift: Shift) -> Shift:
        """How far the scattering vectors truly lie from the view's."""
        return shift

    def on_sampling(self, value: Tensor, sampling: Sampling) -> Sampling:
        return sampling

    def on_pattern(self, value: Tensor, recording: Recording) -> Recording:
        return recording

    def voxel_factor(self, value: np.ndarray) -> float:
        """The factor on the voxel's size that goes with a descent to this value."""
        return 1

    def step(self) -> float:
        """How far an unknown may move in one iteration."""
        return 0

    def stiffness(self) -> Tensor | None:
        """The loss's second derivative by each unknown. With it they take Newton's steps, else Adam's."""
        return None

    def prior(self, value: Tensor) -> Tensor | float:
        """Minus the log of the value's prior probability."""
        return 0

    def idle(self, value: Tensor) -> Tensor:
        """The value that stands for doing without it, and needs no new descent."""
        return 0 * value

    def constrain(self, value: Tensor) -> None:
        """In place, after each step."""
        value.clamp_(*self.limits)

    @staticmethod
    def report(scan: Scan, value: np.ndarray) -> dict[str, Any]:
        """What the scan's entry in `summary.json` gains."""
        return {}

    @classmethod
    def acts(cls, place: str) -> bool:
        return any(place in vars(kind) for kind in cls.__mro__ if kind is not Term)


def switched(setting: bool | str, experiment: Experiment) -> bool:
    """A switch of the config. `auto` is on for measured samples."""
    return experiment.source == "measured" if setting == "auto" else bool(setting)
