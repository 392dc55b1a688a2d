"""Crystals in one reflection, drawn at random with their instruments, and fitted with their halves."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import mrbcdi
from mrbcdi.config.sample import Sample
from mrbcdi.data import Experiment, Fit, Geometry, Scan
from mrbcdi.prepare.geometry import measure_geometry
from mrbcdi.solve.choose import keep_best
from mrbcdi.solve.fitting import Fitting
from mrbcdi.solve.policy import fit_half, run_epochs, search

SHAPES = ("faceted", "faceted", "faceted", "wulff", "plate", "concave", "d-shaped")
MATERIALS = ("Au", "Pt", "Ag", "Al")


def dead_time(scan: Scan, rng: np.random.Generator) -> Scan:
    """The brightest pixel loses a quarter of its photons."""
    kept = 1 / (1 + scan.counts / scan.counts[~scan.mask].max() / 3)
    return replace(scan, counts=rng.binomial(scan.counts.astype(int), kept).astype(np.float32))


def wrong_flat_field(scan: Scan, rng: np.random.Generator) -> Scan:
    """By 10% in each pixel."""
    return replace(scan, gain=scan.gain * rng.lognormal(0, 0.1, scan.gain.shape[1:]).astype(np.float32))


def jump(scan: Scan, rng: np.random.Generator) -> Scan:
    """Near its peak, the pattern moves by half a pixel."""
    later = np.arange(len(scan.counts)) > scan.frame_photons().argmax() + rng.integers(-3, 3)
    moved = rng.binomial(scan.counts.astype(int), 0.5 * later[:, None, None] * ~scan.mask)
    return replace(scan, counts=(scan.counts - moved + np.roll(moved, 1, 1)).astype(np.float32))


def neighbour(scan: Scan, rng: np.random.Generator) -> Scan:
    """A second crystal among the fringes, with 1% of the photons."""
    pattern = np.roll(scan.unmasked()[0].swapaxes(1, 2), rng.choice([-9, -6, 6, 9], 3), (0, 1, 2))
    common = tuple(map(slice, np.minimum(pattern.shape, scan.counts.shape)))
    counts = scan.counts.copy()
    counts[common] += rng.poisson(0.01 * pattern[common])
    return replace(scan, counts=counts)


def unnamed_material(scan: Scan, rng: np.random.Generator) -> Scan:
    return replace(scan, refraction=None)


UNRECORDED = (dead_time, wrong_flat_field, jump, neighbour, unnamed_material)


@dataclass(frozen=True)
class Drawn:
    sample: Sample
    notes: list[str]
    experiment: Experiment
    geometry: Geometry
    fit: Fit
    halves: list[Fit]


def draw_sample(number: int, rng: np.random.Generator) -> dict[str, Any]:
    def sometimes(share: float, **keys: Any) -> dict[str, Any]:
        return keys if rng.random() < share else {}

    size_nm = rng.uniform(260, 400)
    raw = {"distance_error": rng.normal(0, 0.01), "roll_deg": rng.normal(0, 0.6), "pixel_area": True}
    raw |= sometimes(0.5, jitter_steps=rng.uniform(0, 0.3), flicker=rng.uniform(0, 0.1))
    raw |= sometimes(0.3, beam_nm=size_nm * rng.uniform(1.5, 3))
    crystal = {
        "seed": number,
        "shape": rng.choice(SHAPES),
        "size_nm": size_nm,
        "phase_turns": 0.2 * 20 ** rng.random(),
        "peak_counts": 3e3 * 60 ** rng.random(),
        "reflections": [(1, 1, 1)],
        "window": (48, 56, 56),
        "oversampling": rng.uniform(2.8, 3.4),
        "raw": raw,
    }
    crystal |= sometimes(0.2, dislocations=[{"burgers": (0.5, 0.5, 0), "line": rng.normal(size=3).tolist()}])
    crystal |= sometimes(0.3, surface_strain=1e-3)
    crystal |= sometimes(0.4, coherence_nm=size_nm * rng.uniform(1.2, 2.5), background=0.02)
    hasty = sometimes(0.2, search={"starts": 1, "attempts": int(rng.integers(1, 4))})
    return {"simulated": crystal, "material": rng.choice(MATERIALS)} | hasty


def fitted(number: int) -> Drawn:
    """With the workflow's steps."""
    rng = np.random.default_rng([number, 5])
    keys = draw_sample(number, rng)
    sample, experiment = Sample(**keys), mrbcdi.load_scans(keys)
    flaws = [flaw for flaw in UNRECORDED if rng.random() < 0.18]
    for flaw in flaws:
        experiment = replace(experiment, scans=[flaw(experiment.scans[0], rng)])
    fitting = Fitting(measure_geometry(experiment, sample.grid))
    starts = [search(experiment, sample, start, fitting) for start in sample.starts]
    start = keep_best(experiment, starts)
    fit = run_epochs(experiment, start, sample.plan, fitting)
    halves = [fit_half(experiment, n, start, fit, sample, fitting, *starts[n - 1 : n]) for n in (1, 2)]
    notes = [flaw.__name__.replace("_", " ") for flaw in flaws] + ["a short search"] * ("search" in keys)
    return Drawn(sample, notes, experiment, fitting.geometry, fit, halves)
