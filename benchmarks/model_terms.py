"""What the loss and each prior do on simulated crystals, or what each term does for a measured sample.

    python benchmarks/model_terms.py [CONFIG]

CONFIG's first sample must be a measured one. A twentieth of its voxels are withheld from the fit.
One calibration is carried on for 80 iterations with all terms, and again without each.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

import mrbcdi
from mrbcdi.body import normalised
from mrbcdi.config.sample import Grid, Settings
from mrbcdi.config.simulated import Simulated
from mrbcdi.config.solver import Epoch, Solver
from mrbcdi.data import Experiment, Fit
from mrbcdi.model.noise import amplitude_misfit
from mrbcdi.model.predict import predict
from mrbcdi.model.terms import TERMS
from mrbcdi.pipeline.memory import keep_freed_memory
from mrbcdi.prepare.geometry import measure_geometry
from mrbcdi.simulate.scans import simulate
from mrbcdi.solve.fitting import Fitting
from mrbcdi.solve.policy import refit, run_epochs, solve
from mrbcdi.solve.problem import with_terms
from mrbcdi.validate import Comparison, compare

CRYSTAL = {"seed": 1, "window": (80, 80, 80), "reflections": 4}


def fits(experiment: Experiment, *solvers: dict) -> list[Fit]:
    """One search, carried on with each of the solver's settings."""
    geometry, plan = measure_geometry(experiment, Grid()), Settings().plan
    found = solve(experiment, geometry, Settings(plan=plan[:1]))
    return [run_epochs(experiment, found, plan, Fitting(geometry, Solver(**keys))) for keys in solvers]


def simulated(name: str, settings: Simulated, solvers: list[dict], alien_share: float = 0) -> None:
    crystal, experiment = simulate(settings)
    counts = experiment.scans[0].counts
    blob = np.exp(-np.square(np.indices(counts.shape).T - (62, 28, 52)).sum(-1).T / (2 * 2.0**2))
    counts += np.random.default_rng(0).poisson(blob * alien_share * counts.sum() / blob.sum())
    for solver, fit in zip(solvers, fits(experiment, *solvers), strict=True):
        error = compare(crystal, experiment.g, fit.density, fit.u, None, fit.voxel_nm)
        print(f"{name}, {solver}: {figures(error)}")


def figures(error: Comparison) -> str:
    return f"overlap {error.overlap:.3f}, u {error.u_pm:.2f} pm, density sd {error.density_sd:.3f}"


def measured(config: Path) -> None:
    experiment = mrbcdi.load_scans(config)
    withheld = [np.random.default_rng(0).random(scan.mask.shape) < 0.05 for scan in experiment.scans]
    training, geometry = experiment.masked(withheld), measure_geometry(experiment, Grid())
    found = solve(training, geometry, Settings(plan=Settings().plan[:2]))
    full, epoch = with_terms(found, TERMS, experiment, Solver()), Epoch(resolution="medium", iterations=80)
    names = [name for name in full.terms[0] if name != "offset"]
    variants = {
        "all terms": ((), 1),
        "none": (names, 1),
        "total_variation: 0": ((), 0),
        "total_variation: 30": ((), 30),
    }
    for label, (without, prior) in (variants | {f"without {name}": ([name], 1) for name in names}).items():
        start = replace(
            full, terms=[{k: v for k, v in own.items() if k not in without} for own in full.terms]
        )
        solver = Solver(without=without, total_variation=prior)
        fit = replace(refit(training, start, [epoch], Fitting(geometry, solver)), strays=found.strays)
        misfit = 0.0
        for (scan, model), whole, held in zip(
            predict(experiment, fit), experiment.scans, withheld, strict=True
        ):
            used = held[whole.region_within(0.5 / fit.voxel_nm)] & ~scan.mask
            misfit += amplitude_misfit(scan.counts[used], model[used])[0] / len(withheld)
        density = normalised(fit.density)
        inner = ndimage.distance_transform_edt(density > 0.5, fit.voxel_nm) > 24
        plane = np.c_[np.argwhere(inner), np.ones(inner.sum())]
        rest = density[inner] - plane @ np.linalg.lstsq(plane, density[inner])[0]
        print(
            f"{label}: withheld misfit {misfit:.5f}, density sd {density[inner].std():.3f}, "
            f"less its slope {rest.std():.3f}"
        )


if __name__ == "__main__":
    keep_freed_memory()
    if len(sys.argv) > 1:
        measured(Path(sys.argv[1]))
    else:
        terms = [{}, {"loss": "amplitude"}, {"smoothness": 0}, {"total_variation": 0}]
        for peak in (1e3, 1e5):
            simulated(f"{peak:.0e} counts", Simulated(**CRYSTAL, peak_counts=peak), terms)
        simulated("alien", Simulated(**CRYSTAL), [{"fit_beam": False}, {"fit_beam": True}], alien_share=0.02)
