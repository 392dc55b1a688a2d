"""What the loss and each prior do on simulated crystals: python benchmarks/model_terms.py"""

import numpy as np

from mrbcdi.config.sample import Grid, Settings
from mrbcdi.config.simulated import Simulated
from mrbcdi.config.solver import Solver
from mrbcdi.data import Experiment, Fit
from mrbcdi.pipeline.memory import keep_freed_memory
from mrbcdi.prepare.geometry import measure_geometry
from mrbcdi.simulate.scans import simulate
from mrbcdi.solve.fitting import Fitting
from mrbcdi.solve.policy import run_epochs, solve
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


if __name__ == "__main__":
    keep_freed_memory()
    terms = [{}, {"loss": "amplitude"}, {"smoothness": 0}, {"total_variation": 0}]
    for peak in (1e3, 1e5):
        simulated(f"{peak:.0e} counts", Simulated(**CRYSTAL, peak_counts=peak), terms)
    simulated("alien", Simulated(**CRYSTAL), [{"fit_beam": False}, {"fit_beam": True}], alien_share=0.02)
