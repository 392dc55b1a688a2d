"""New starts, between two rounds of projections, for the reflections that lag once others are phased.

The better phased ones give the shape. Within it a fresh start succeeds where the old one stays caught in the
inverted image. A peak too broad even for that is phased by the rest, since phases add as the reflections do.
"""

from itertools import combinations, product

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from ..data import voxel_centres
from .align import solid
from .rounds import Run
from .tuning import FOUND

PHASED = 0.045  # tuned; the largest misfit of a phased reflection


class InCommonShape:
    """With one density, until all reflections are phased. Strong strain needs that.

    They can be phased as opposite images, so that must last through a round in which they agree.
    """

    def __init__(self, run: Run) -> None:
        self.run, self.done, self.complete, self.before = run, 0, 0, np.ones(len(run.g))
        self.restarts, self.due = np.zeros((2, len(run.g)), int)

    def __call__(self, own: float) -> bool:
        run, misfits = self.run, self.run.misfits()
        stuck, phased = (
            (misfits > 0.9 * self.before) & (self.done >= self.due),
            are_phased(misfits, self.done),
        )
        sums = [sum_for(vector, run.g, phased) for vector in run.g]
        follows = all(weights is not None for weights in sums)
        self.complete = self.complete + 1 if follows else 0
        if self.complete > (1 if misfits.max() < FOUND else 2):
            run.phasors = torch.exp(1j * restarted(run.phasors.angle(), run.phasors.angle(), sums))
            return False
        run.align(own)
        run.guide(misfits[None] ** -2.0)
        again = (stuck | follows) & ~phased & phased.any()
        fresh = restarted(run.waves.angle(), 8 * run.random_phases(), sums)
        run.waves[again] = torch.polar(run.shape().expand_as(fresh), fresh)[again]
        # Each new start gets two rounds more than the last, since a misfit can fall after a plateau.
        self.before, self.restarts = misfits, self.restarts + again
        self.due, self.done = np.where(again, self.done + 2 * self.restarts, self.due), self.done + 1
        return True


class InOtherShapes:
    """With a density for each reflection. Those that lag try the others' shapes, and keep what gains.

    The first and the last round only bring the reflections together.
    """

    def __init__(self, run: Run, trials: int = 8) -> None:
        self.run, self.trials, self.done, self.least = run, trials, 0, np.full(len(run.g), np.inf)
        self.kept, self.lagging = (run.waves, run.magnitudes), np.ones(len(run.g), bool)

    def __call__(self, own: float) -> bool:
        run, each = self.run, np.arange(len(self.run.g))
        self.done += 1
        if not self.lagging.any():
            return False
        if self.done > 1:
            self._keep_gains()
        if self.done == 1 or not self.lagging.any():
            run.align(own)
            run.guide(np.ones((1, len(each))) if self.done == 1 else np.eye(len(each)))
            return True
        donors = np.where(
            self.lagging, run.rng.choice(each, len(each), p=self.least**-3 / (self.least**-3).sum()), each
        )
        shapes = torch.stack([solid(magnitude) for magnitude in run.magnitudes]).cpu().numpy()
        masks = [
            without_a_slab(shapes[donors[i]], shapes[i], run.rng) | (run.rng.random() < 0.5) for i in each
        ]
        run.magnitudes = run.magnitudes[donors] * run.problem.tensor(np.array(masks))
        run.guide(np.eye(len(each))[donors])
        run.waves = torch.polar(run.magnitudes, run.random_phases())
        return True

    def _keep_gains(self) -> None:
        run, misfits = self.run, self.run.misfits()
        worse = ~(self.lagging & (misfits < self.least))
        back = np.flatnonzero(worse).tolist()
        run.waves[back], run.magnitudes[back] = (part[back] for part in self.kept)
        self.kept, self.least = (run.waves, run.magnitudes), np.where(worse, self.least, misfits)
        self.lagging = (self.least > 1.5 * self.least.min()) & (self.done <= self.trials + 1)


def are_phased(misfits: np.ndarray, rounds: int = 0) -> np.ndarray:
    """The test eases with the rounds, since a steep phase is never fitted as well as the others."""
    return misfits < min(PHASED, 8 * (1 + rounds / 6) * max(misfits.min(), 0.003))


def restarted(phases: Tensor, fresh: Tensor, sums: list[np.ndarray | None]) -> Tensor:
    """Each reflection's next phase: its sum of the others', or without one its `fresh` phase."""
    chosen = [
        own if weights is None else torch.tensordot(phases.new_tensor(weights), phases, 1)
        for own, weights in zip(fresh, sums, strict=True)
    ]
    return torch.stack(chosen)


def without_a_slab(shape: np.ndarray, stuck: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A mask for a start in this density, for a reflection that has stuck at the other.

    One that misses a lamella sticks at stripes along it, as a mixture of the lamella and its inversion.
    """
    body = ndimage.binary_erosion(shape > 0.5)
    if not body.any():
        return ~body
    slopes = np.array(np.gradient(stuck - shape))[:, body]
    height = voxel_centres(shape.shape, 1) @ np.linalg.eigh(slopes @ slopes.T)[1][:, -1]
    low, high = np.quantile(
        height[body], np.clip(rng.random() + np.array([-1, 1]) * rng.uniform(0.2, 0.5) / 2, 0, 1)
    )
    return (height < low) | (height > high)


def sum_for(vector: np.ndarray, g: np.ndarray, phased: np.ndarray) -> np.ndarray | None:
    """The whole weights with which the fewest phased reflections add up to this vector, if any do."""
    for count in (1, 2, 3):
        for members in map(list, combinations(np.flatnonzero(phased), count)):
            for factors in product((1, -1, 2, -2), repeat=count):
                if np.linalg.norm(factors @ g[members] - vector) < 0.01 * np.linalg.norm(vector):
                    return np.bincount(members, factors, len(g))
    return None
