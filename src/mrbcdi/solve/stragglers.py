"""Projections in long rounds, with new starts for the reflections that lag once others are phased.

The better phased ones give the shape. Within it a fresh start succeeds where the old one stays caught in the
other twin. A peak too broad even for that is phased by the rest, since phases add as the reflections do.
"""

from itertools import combinations, product

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from ..data import Fit, voxel_centres
from .align import solid
from .domains import find_domains
from .problem import Problem
from .projections import ITERATIONS_PER_ROUND, LOOSE, Run, as_fit

# All tuned.
MOST_ROUNDS = 28
PATIENT_ITERATIONS, DOMAIN_ITERATIONS = 50, 100  # in a round
BLUR = 0.1  # of the magnitudes, since the best reflection can outweigh all others
STUCK = 0.9  # of a straggler's misfit a round ago
GRACE = 2  # rounds that each new start has more than the last, since a misfit can fall after a plateau
ROUGH = 8  # the factor on the phases that it then starts from
TRIALS, ALONE_BEHIND = 8, 1.5  # of other shapes, by reflections with over so many times the best misfit
PHASED, BEHIND = 0.045, 8  # the misfit of a phased reflection, and how many times the best it may have
FLOOR = 0.003  # a best misfit below this asks no more of the others
SETTLED = 0.02  # the misfit below which it is no mixture of the twins
SLAB = (0.2, 0.5)  # of the volume


def patient_start(problem: Problem, blank: Fit, g: np.ndarray, rng: np.random.Generator) -> Fit:
    """With one density, in rounds that go on until all reflections are phased. Strong strain needs that.

    Reflections can be phased as opposite twins, so that must last through a round in which they agree.
    """
    run, before, complete = Run(problem, blank, g, rng), np.ones(len(g)), 0
    restarts, due = np.zeros((2, len(g)), int)
    for done in range(MOST_ROUNDS):
        density, phasors = run.round(0, PATIENT_ITERATIONS, BLUR)
        misfits = run.misfits()
        stuck, phased = (misfits > STUCK * before) & (done >= due), are_phased(misfits, done)
        sums = [sum_for(vector, g, phased) for vector in g]
        follows = all(weights is not None for weights in sums)
        phases = restarted(phasors.angle(), phasors.angle(), sums)
        complete = complete + 1 if follows else 0
        if complete > (1 if misfits.max() < SETTLED else 2):
            break
        run.align(0)
        run.guide(misfits[None] ** -2.0)
        again = (stuck | follows) & ~phased & phased.any()
        fresh = restarted(run.waves.angle(), ROUGH * run.random_phases(), sums)
        run.waves[again] = torch.polar(run.shape().expand_as(fresh), fresh)[again]
        before, restarts = misfits, restarts + again
        due = np.where(again, done + GRACE * restarts, due)
    return as_fit(problem, blank, g, density[0].cpu().numpy(), np.exp(1j * phases.cpu().numpy()))


def patient_domains(problem: Problem, blank: Fit, g: np.ndarray, rng: np.random.Generator) -> Fit:
    """With a density for each reflection. Stragglers try the others' shapes, and keep what gains."""
    run, own, each = Run(problem, blank, g, rng), LOOSE[0], np.arange(len(g))
    run.round(own, DOMAIN_ITERATIONS)
    run.align(own)
    run.round(own, DOMAIN_ITERATIONS)
    least = run.misfits()
    for _ in range(TRIALS):
        if not (behind := least > ALONE_BEHIND * least.min()).any():
            break
        waves, magnitudes = run.waves, run.magnitudes
        donors = np.where(behind, rng.choice(each, len(g), p=least**-3 / (least**-3).sum()), each)
        shapes = torch.stack([solid(magnitude) for magnitude in magnitudes]).cpu().numpy()
        masks = [without_a_slab(shapes[donors[i]], shapes[i], rng) | (rng.random() < 0.5) for i in each]
        run.magnitudes = magnitudes[donors] * problem.tensor(np.array(masks))
        run.guide(np.eye(len(g))[donors])
        run.waves = torch.polar(run.magnitudes, run.random_phases())
        run.round(own, DOMAIN_ITERATIONS)
        misfits = run.misfits()
        worse = ~(behind & (misfits < least))
        run.waves[worse], run.magnitudes[worse] = waves[worse], magnitudes[worse]
        least = np.where(worse, least, misfits)
    run.align(own)
    run.guide(np.eye(len(g)))
    densities, phasors = (part.cpu().numpy() for part in run.round(own, ITERATIONS_PER_ROUND))
    found = find_domains(blank, densities) or blank
    return as_fit(problem, found, g, densities.max(0), phasors)


def are_phased(misfits: np.ndarray, rounds: int = 0) -> np.ndarray:
    """The test eases with the rounds, since a steep phase is never fitted as well as the others."""
    return misfits < min(PHASED, BEHIND * (1 + rounds / 6) * max(misfits.min(), FLOOR))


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
        height[body], np.clip(rng.random() + np.array([-1, 1]) * rng.uniform(*SLAB) / 2, 0, 1)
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
