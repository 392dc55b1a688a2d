"""One crystal's results, gathered from its folder.

Times come from the jobs' logs. Stores hold none, so that equal runs write equal bytes.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .. import store
from ..analysis.conventional import Retrieval
from ..simulate.crystal import Crystal
from .scores import Score, score
from .study import Study


@dataclass(frozen=True)
class Timing:
    seconds: float
    resumed: bool  # then the logs cover only the time since the last interruption


@dataclass(frozen=True)
class Outcome:
    sample: str
    plan: str | None  # its name, if it has one
    study: Study
    time: Timing | None
    scores: list[Score]  # of phase retrieval, by scan; empty if it was not run
    trials: int | None
    retrieval_time: Timing | None

    @property
    def retrieved_edge_nm(self) -> float:
        return float(np.median([score.edge_nm for score in self.scores]))

    @property
    def solved(self) -> int:
        return sum(bool(score.solved) for score in self.scores)


def load_outcome(sample: str, plan: str | None, starts: int, epochs: int, trials: int | None) -> Outcome:
    """`trials` is None where phase retrieval is not run."""
    stages, logs = Path("results", sample, "stages"), Path("results", sample, "logs")
    study = store.load(stages / "study.zarr", Study)
    crystal = store.load(stages / "truth.zarr", Crystal) if study.truth else None
    scans = [] if trials is None else store.load(stages / "phase_retrieval.zarr", Retrieval).scans
    scores, retrieval_time = [score(scan, crystal) for scan in scans], _time(logs / "phase_retrieval.log")
    return Outcome(sample, plan, study, fit_time(logs, starts, epochs), scores, trials, retrieval_time)


def fit_time(logs: Path, starts: int, epochs: int) -> Timing | None:
    """The slowest start, since starts run side by side, and the later epochs. None if a log is missing."""
    names = [f"start_{n}" for n in range(1, starts + 1)] + [f"epoch_{n}" for n in range(2, epochs + 1)]
    times = [time for name in names if (time := _time(logs / f"{name}.log"))]
    if len(times) < len(names):
        return None
    seconds = max(time.seconds for time in times[:starts]) + sum(time.seconds for time in times[starts:])
    return Timing(seconds, any(time.resumed for time in times))


def _time(log: Path) -> Timing | None:
    text = log.read_text(encoding="utf-8", errors="replace") if log.is_file() else ""
    done = re.search(r"^done in ([\d.]+) s$", text, re.MULTILINE)
    return Timing(float(done[1]), "carrying on from the checkpoint" in text) if done else None
