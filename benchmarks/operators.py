"""The fast operator against the paper's Fourier resampling: time and error at the paper's size.

    python benchmarks/operators.py

Both take the amplitude loss and its gradient for each scan of the paper's dislocation-free crystal, with
a 46^3 box and 128^3 windows. The paper's runs in double precision with autograd, as published. Each is
timed both ways of using two threads, and the better counts. Nothing else should be running.
"""

from functools import partial
from operator import methodcaller
from pathlib import Path

import numpy as np
import torch
from speed import run_all, unit

from mrbcdi.config.load import load_config
from mrbcdi.data import Scan, voxel_axes, voxel_centres
from mrbcdi.installation import median_seconds
from mrbcdi.model.misfit import ScanMisfit
from mrbcdi.model.threads import side_by_side
from mrbcdi.model.view import View
from mrbcdi.pipeline.memory import keep_freed_memory
from mrbcdi.simulate.scans import simulate

BOX, VOXEL_NM, CPU = (46, 46, 46), 12.0, torch.device("cpu")
SAMPLED = 3000


def exact_field(wave: np.ndarray, scan: Scan, band: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The direct sum at the band's brightest voxels and at a random share of the rest, and their weights."""
    order = np.flatnonzero(band)[np.argsort(-scan.counts[band], kind="stable")]
    chosen = np.concatenate([order[:SAMPLED], np.random.default_rng(0).choice(order[SAMPLED:], SAMPLED)])
    weights = np.repeat([1, len(order[SAMPLED:]) / SAMPLED], SAMPLED)
    q = scan.steps @ [
        axis[i] for axis, i in zip(scan.axes, np.unravel_index(chosen, band.shape), strict=True)
    ]
    x, y, z = (
        np.exp(-2j * np.pi * np.outer(a, k)) for a, k in zip(voxel_axes(BOX, VOXEL_NM), q, strict=True)
    )
    return chosen, weights, np.einsum("ijn,in,jn->n", np.tensordot(wave, z, 1), x, y)


def errors(misfit: ScanMisfit, wave: np.ndarray) -> list[float]:
    """The relative rms error of the complex field, and of its amplitude."""
    chosen, weights, exact = exact_field(wave, misfit.view.window, misfit.view.in_band())
    field = torch.complex(*misfit.view.operator(torch.from_numpy(wave))).numpy().ravel()[chosen]
    misses = np.abs(field - exact), np.abs(field) - np.abs(exact)
    return [np.sqrt(weights @ miss**2 / (weights @ np.abs(exact) ** 2)) for miss in misses]


def main() -> None:
    sample = load_config(Path(__file__).parents[1] / "config" / "paper.yaml").samples["paper-gold"]
    crystal, experiment = simulate(sample.simulated, sample.lattice, sample.orientation)
    x = voxel_centres(BOX, VOXEL_NM).reshape(-1, 3)
    density = np.clip(crystal.depth(x) / VOXEL_NM + 0.5, 0, 1)
    waves = (
        (density * np.exp(-2j * np.pi * experiment.g @ crystal.u(x).T)).reshape(-1, *BOX).astype(np.complex64)
    )
    evaluate = methodcaller("evaluate", torch.from_numpy(waves[0]), {})
    for name, repeats in (("fast", 9), ("fourier", 2)):
        misfits = [
            ScanMisfit(View(scan, VOXEL_NM, np.ones(BOX, bool), CPU, False, name), "amplitude")
            for scan in experiment.scans
        ]
        field, amplitude = np.transpose([errors(*pair) for pair in zip(misfits, waves, strict=True)])
        before = unit()
        with side_by_side(CPU, len(misfits)) as each:
            together = median_seconds(partial(run_all, each, evaluate, misfits), repeats)
        alone = median_seconds(partial(run_all, map, evaluate, misfits), repeats)
        taken, pair = min(together, alone) / len(misfits), (before + unit()) / 2
        print(
            f"{name}: {taken / pair:.1f} units ({1e3 * taken:.0f} ms) a scan; error against the direct sum "
            f"{field.min():.1e} to {field.max():.1e}, "
            f"in amplitude {amplitude.min():.1e} to {amplitude.max():.1e}"
        )


if __name__ == "__main__":
    torch.set_num_threads(2)
    keep_freed_memory()
    main()
