"""What widens a voxel of the scan: partial coherence with the pixel's area, and binning."""

from typing import Any, ClassVar

import numpy as np
from torch import Tensor

from ...config.solver import Solver
from ...data import Experiment, Fit, Scan
from ..sampling import Sampling
from ..view import View
from .base import Term


class Coherence(Term):
    name, shape, limits = "blur", (3,), (0, 4)  # variances in steps squared; any wider, and no fringe is left
    refined = 0.1  # one gradient then serves for many steps
    title = "Partial coherence and the pixel's area"
    headings: ClassVar = {"blur_steps": "Blur from coherence and the pixel's area (sigma, steps)"}

    def on_sampling(self, value: Tensor, sampling: Sampling) -> Sampling:
        return sampling._replace(variances=sampling.variances + value)

    def step(self) -> float:
        return 0.03  # the selection reaches a variance of 1

    @staticmethod
    def report(scan: Scan, value: np.ndarray) -> dict[str, Any]:
        return {"blur_steps": np.sqrt(value).tolist()}


class Binning(Term):
    name, title = "binning", "Binning"

    def __init__(self, view: View, fit: Fit, start: np.ndarray) -> None:
        self.view = view
        self.places = [view.constant((np.arange(n) + 0.5) / n - 0.5) for n in view.scan.binning]  # in a bin

    @staticmethod
    def is_on(scan: Scan, experiment: Experiment, solver: Solver) -> bool:
        return max(scan.binning) > 1

    def on_sampling(self, value: Tensor, sampling: Sampling) -> Sampling:
        pairs = zip(sampling.positions, self.places, strict=True)
        return sampling._replace(positions=[centres + places for centres, places in pairs])
