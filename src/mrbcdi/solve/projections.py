"""A start for the first epoch, by rounds of projections from random phases, on one of a few schedules."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from ..data import BOX, Fit, voxel_centres
from ..model.terms.offset import Offset
from .align import graded, solid, tight
from .domains import find_domains
from .grid import with_waves
from .lift import displacement_for
from .problem import Problem
from .restarts import InCommonShape, InOtherShapes
from .rounds import MEMORY, SMOOTHING, Run
from .tuning import ROOM


def aligning(run: Run) -> Callable[[float], bool]:
    """Between two rounds, the reflections are only made to agree."""

    def step(own: float) -> bool:
        run.align(own)
        return True

    return step


@dataclass(frozen=True)
class Schedule:
    name: str
    rounds: tuple[float, ...]  # for each, the weight of a reflection's own magnitude in its density
    iterations: int = 30  # in a round
    between: Callable[[Run], Callable[[float], bool]] = aligning  # gives what is done, and whether to go on
    blur: float = 0  # of the magnitudes, or a reflection that outweighs the rest could grow a chequerboard
    body: Callable[[Tensor], Tensor] = solid  # the density, from the magnitudes
    room: float = ROOM  # more where strain or a dense core hides a part of the autocorrelation
    memory: float = MEMORY
    smoothing: float = SMOOTHING

    @property
    def uneven(self) -> bool:
        """Whether the density is left as it is, and not pushed towards one level."""
        return self.body is graded

    @property
    def domains(self) -> bool:
        return any(self.rounds)


EVEN = Schedule("even", (0,) * 4)
# Where the phase is steep, a shape that follows the magnitudes quickly shrinks onto the gentler part.
SLOW = Schedule("slowly", (0,) * 6, 100, blur=0.2, body=tight, room=1.5, memory=0.015, smoothing=0.1)
UNEVEN = Schedule("uneven", (0,) * 8, body=graded, room=1.5)
DOMAINS = Schedule("with domains", (0.9,) * 4 + (0.6,) * 2)
RESTARTS = Schedule("with restarts", (0,) * 28, 50, InCommonShape, blur=0.1, room=1.35)
DOMAIN_RESTARTS = Schedule("with domains and restarts", (0.9,) * 11, 100, InOtherShapes)


def project(problem: Problem, blank: Fit, g: np.ndarray, schedule: Schedule, rng: np.random.Generator) -> Run:
    run = Run(problem, blank, g, rng, schedule.body, schedule.memory, schedule.smoothing)
    goes_on = schedule.between(run)
    for number, own in enumerate(schedule.rounds):
        if number and not goes_on(own):
            break
        run.round(own, schedule.iterations, schedule.blur)
    return run


def phased_start(
    problem: Problem, blank: Fit, g: np.ndarray, schedule: Schedule, rng: np.random.Generator
) -> Fit:
    """`blank` with the density and displacement that the projections reach from random smooth phases.

    A run in which each reflection has its own density counts only if domains show.
    """
    run = project(problem, blank, g, schedule, rng)
    densities, phasors = run.densities.cpu().numpy(), run.phasors.cpu().numpy()
    found = find_domains(blank, densities) if schedule.domains else blank
    if found is None:
        return phased_start(problem, blank, g, EVEN, rng)
    return as_fit(problem, found, g, densities.max(0), phasors)


def as_fit(problem: Problem, blank: Fit, g: np.ndarray, density: np.ndarray, phasors: np.ndarray) -> Fit:
    seen = density * blank.shares.min(0)
    if any(isinstance(term, Offset) for term in problem.terms[0].values()):
        # What the ramps leave comes from one u only if all are taken over the same part.
        waves = seen * phasors
        slopes = [np.angle((np.roll(waves, -1, axis) * waves.conj()).sum(BOX)) for axis in BOX]
        blank = blank.with_term(Offset.name, np.transpose(slopes) / (2 * np.pi * blank.voxel_nm))
        x = voxel_centres(density.shape, blank.voxel_nm)
        phasors = phasors * np.exp(-2j * np.pi * np.tensordot(blank.offsets, x, (1, 3)))

    # Each scan's constant phase is free, and only some choices let one u explain them all.
    inner = phasors[:, seen > 0.7 * seen.max()]
    options = []
    for anchor in inner.T[:: max(inner.shape[1] // 8, 1)]:
        turns = -np.angle(inner * anchor.conj()[:, None]) / (2 * np.pi)
        left = np.exp(2j * np.pi * (g @ displacement_for(g, turns) - turns)).mean(1)
        options.append((np.abs(left).sum(), anchor * left / np.abs(left)))
    constants = max(options, key=lambda option: option[0])[1]
    waves = phasors * constants.conj().reshape(-1, 1, 1, 1)
    return with_waves(blank, g, density, waves, blank.envelope)
