"""Whether a fit may be used, and each doubt about it."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self, get_args

import numpy as np

from ..data import Experiment, Fit, Geometry
from ..prepare.noise import is_compressed
from .assess import counting_noise, is_explained, leftover
from .causes import likely_cause
from .grid import touches
from .steep import MOST_KINKS, count_kinks
from .tuning import TOLERATED

Quantity = Literal["shape", "size", "strain", "mean_strain", "hand"]
EVERYTHING: tuple[Quantity, ...] = get_args(Quantity)

MOST_ALONE = 3 * TOLERATED  # a judgement; a lone reflection's misfit has no other scan to contradict


class Doubt(NamedTuple):
    grade: Literal["doubtful", "bad"]
    about: tuple[Quantity, ...]
    why: str  # one sentence
    advice: str = ""


@dataclass(frozen=True)
class Verdict:
    explained: bool
    finding: str  # what the misfit says
    doubts: tuple[Doubt, ...]

    @property
    def converged(self) -> bool:
        """Whether the shape and the strain may be used, if only with care."""
        return not any(doubt.grade == "bad" and {"shape", "strain"} & {*doubt.about} for doubt in self.doubts)

    @property
    def unexplained(self) -> bool:
        """Whether a converged fit leaves a misfit or a doubt."""
        return self.converged and (bool(self.doubts) or not self.explained)

    @property
    def sentence(self) -> str:
        outcome = f"Converged{', with a doubt' * bool(self.doubts)}." if self.converged else "Not converged."
        doubts = sorted(self.doubts, key=lambda doubt: doubt.grade != "bad")
        said = (part for doubt in doubts for part in (doubt.why, doubt.advice))
        return " ".join(filter(None, [outcome, *said, self.finding]))

    def doubting(self, *doubts: Doubt | None) -> Self:
        return replace(self, doubts=(*self.doubts, *filter(None, doubts)))


def verdict(experiment: Experiment, geometry: Geometry, fit: Fit) -> Verdict:
    figures = f"{np.mean(fit.misfit):.2g}, where the counts' noise gives {np.mean(counting_noise(fit)):.2g}"
    search = _search(experiment, fit)
    if explained := is_explained(fit):
        finding = f"The counts are explained: the misfit is {figures}."
    else:
        lead = "The misfit is" if search else "Independent starts agree. The error bars grow with the misfit:"
        finding = f"{lead} {figures}. {likely_cause(experiment, fit, leftover(fit))}"
    doubts = _compressed(geometry), _cramped(fit), search, _kinked(experiment, fit)
    return Verdict(explained, finding, ()).doubting(*doubts)


def _search(experiment: Experiment, fit: Fit) -> Doubt | None:
    """A misfit above the noise is usual in a measurement, so the crystal must be found twice."""
    if is_explained(fit) or (fit.confirmed and is_explained(fit, TOLERATED)):
        return None
    if fit.confirmed:
        usable = experiment.reflections == 1 and is_explained(fit, MOST_ALONE)
        why = "Independent starts agree, but leave more misfit than the error bars are known to allow for."
        return Doubt("doubtful" if usable else "bad", EVERYTHING, why)
    unconfirmed = f"no two of {len(fit.attempts)} attempts agree"
    if len(fit.attempts) <= 1:
        unconfirmed = "no second start was made to confirm the crystal"
    return Doubt("bad", EVERYTHING, f"The fit does not explain the counts, and {unconfirmed}.")


def _compressed(geometry: Geometry) -> Doubt | None:
    if not (names := [scan.name for scan in geometry.sampling if is_compressed(scan.noise)]):
        return None
    why = f"The bright counts of scan {', '.join(names)} have too little noise to be photons."
    advice = "Are they square roots (amplitudes), or smoothed? Give the counts as detected."
    return Doubt("bad", EVERYTHING, why, advice)


def _cramped(fit: Fit) -> Doubt | None:
    advice = "Set grid.size_nm, or for a published plan grid.box_voxels, and check the oversampling."
    return Doubt("bad", EVERYTHING, "The crystal still touches its box.", advice) if touches(fit) else None


def _kinked(experiment: Experiment, fit: Fit) -> Doubt | None:
    if (kinks := count_kinks(fit, experiment.g)) <= MOST_KINKS:
        return None
    why = (
        f"The phase is too steep for the voxels and is kinked in {kinks} of them, where u may be wrong "
        "and a listed dislocation or fault may be false."
    )
    return Doubt("doubtful", ("strain",), why)
