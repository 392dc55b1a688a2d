"""All that the stages found about one sample. The summary and the figures draw on it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import get_args, get_type_hints

from .. import store
from ..analysis.stress import Stress
from ..analysis.surface import Surface
from ..analysis.verdict import full_verdict
from ..data import Experiment, Fit, Geometry
from ..result.fields import load_reconstruction
from ..result.reconstruction import Reconstruction
from ..solve.verdict import Verdict
from ..uncertainty.flattening import Flattening
from ..uncertainty.halves import Uncertainty
from ..uncertainty.leave_one_out import LeaveOneOut
from ..uncertainty.patterns import Patterns
from ..validate import Comparison
from .trust import Trust, grades


@dataclass(frozen=True)
class Findings:
    reconstruction: Reconstruction
    experiment: Experiment
    geometry: Geometry
    fit: Fit
    patterns: Patterns
    uncertainty: Uncertainty
    flattening: Flattening
    surface: Surface
    stress: Stress
    comparison: Comparison | None = None
    leave_one_out: LeaveOneOut | None = None

    @cached_property
    def verdict(self) -> Verdict:
        return full_verdict(
            self.reconstruction, self.experiment, self.geometry, self.fit, self.uncertainty, self.surface
        )

    @cached_property
    def trust(self) -> Trust:
        return grades(self.verdict, self.reconstruction, self.experiment, self.uncertainty)


def load_findings(paths: Mapping[str, str]) -> Findings:
    """From the stores, by the names of the fields."""
    _, *kinds = ((name, (*get_args(hint), hint)[0]) for name, hint in get_type_hints(Findings).items())
    stages = {
        name: store.load(paths[name], kind, kind is Experiment) for name, kind in kinds if name in paths
    }
    return Findings(load_reconstruction(paths["reconstruction"]), **stages)
