"""What a physical term consists of."""

import math
from typing import Any, ClassVar

import numpy as np
from torch import Tensor

from ...config.solver import Solver
from ...data import Experiment, Scan
from ..view import View


class Term:
    """One effect on one scan. Its unknowns are one array, `value`, in physical units; zero is no effect."""

    name: ClassVar[str]  # its key in `Fit.terms`
    shape: ClassVar[tuple[int, ...]] = (0,)  # of `value`; a term without unknowns is a known correction
    limits: ClassVar[tuple[float, float]] = (-math.inf, math.inf)
    in_search: ClassVar[bool] = False  # whether the search, on its thinned scans, has it too
    headings: ClassVar[dict[str, str]] = {}  # for the page, by the keys of `report`

    def __init__(self, view: View) -> None:
        self.view = view

    @staticmethod
    def is_on(scan: Scan, experiment: Experiment, solver: Solver) -> bool:
        return switched(solver.fit_beam, experiment)

    def on_wave(self, value: Tensor, amplitude: Tensor, phase: Tensor) -> tuple[Tensor, Tensor]:
        """The wave's amplitude and phase in each voxel of the crystal, with this effect."""
        return amplitude, phase

    def on_pattern(self, value: Tensor, intensity: Tensor) -> Tensor:
        """The intensity on the window, with this effect."""
        return intensity

    def step(self) -> float:
        """How far Adam may move an unknown in one iteration."""
        return 0

    def prior(self, value: Tensor) -> Tensor | float:
        """Minus the log of the value's prior probability."""
        return 0

    @staticmethod
    def report(scan: Scan, value: np.ndarray) -> dict[str, Any]:
        """What the scan's entry in `summary.json` gains."""
        return {}

    @classmethod
    def acts_on_pattern(cls) -> bool:
        return cls.on_pattern is not Term.on_pattern


def switched(setting: bool | str, experiment: Experiment) -> bool:
    """A switch of the config. `auto` is on for measured samples."""
    return experiment.source == "measured" if setting == "auto" else bool(setting)
