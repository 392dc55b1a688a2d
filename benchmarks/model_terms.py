"""What the loss, each prior and the fit of the beam do, on simulated crystals and on a measured sample.

    python benchmarks/model_terms.py [CONFIG]

CONFIG's first sample must be a measured one. A twentieth of its voxels are withheld from the fit.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from mrbcdi.body import normalised
from mrbcdi.config.load import load_config
from mrbcdi.config.sample import Grid, Settings
from mrbcdi.config.simulated import Simulated
from mrbcdi.config.solver import Solver
from mrbcdi.data import Experiment, Fit
from mrbcdi.model.noise import amplitude_misfit
from mrbcdi.model.predict import predict
from mrbcdi.prepare.geometry import measure_geometry
from mrbcdi.prepare.orient import load_measured
from mrbcdi.simulate.scans import simulate
from mrbcdi.solve.epoch import run_epochs, solve
from mrbcdi.solve.fitting import Fitting
from mrbcdi.validate import compare

COHERENCE_NM, BACKGROUND = 400, 0.5
CRYSTAL = {"seed": 1, "window": (80, 80, 80), "reflections": 4}


def fits(experiment: Experiment, *solvers: dict) -> list[Fit]:
    """One search, carried on with each of the solver's settings."""
    geometry, plan = measure_geometry(experiment, Grid()), Settings().plan
    found = solve(experiment, geometry, Settings(plan=plan[:1]))
    return [run_epochs(experiment, found, plan[1:], Fitting(geometry, Solver(**keys))) for keys in solvers]


def simulated(name: str, settings: Simulated, solvers: list[dict], alien_share: float = 0) -> None:
    crystal, experiment = simulate(settings)
    counts = experiment.scans[0].counts
    blob = np.exp(-np.square(np.indices(counts.shape).T - (62, 28, 52)).sum(-1).T / (2 * 2.0**2))
    counts += np.random.default_rng(0).poisson(blob * alien_share * counts.sum() / blob.sum())
    for solver, fit in zip(solvers, fits(experiment, *solvers), strict=True):
        error = compare(crystal, experiment.g, fit.density, fit.u, None, fit.voxel_nm)
        figures = f"overlap {error.overlap:.3f}, u {error.u_pm:.2f} pm, density sd {error.density_sd:.3f}"
        print(f"{name}, {solver}: {figures}")
    if settings.coherence_nm:
        views = np.array([np.linalg.norm(np.linalg.inv(scan.steps), axis=1) for scan in experiment.scans])
        coherence = 1 / (2 * np.pi * np.sqrt(np.mean(fit.blur / views**2)))
        print(
            f"  coherence {coherence:.0f} nm (true {COHERENCE_NM}), "
            f"background {fit.background.mean():.2f} (true {BACKGROUND})"
        )


def measured(config: Path) -> None:
    sample = next(iter(load_config(config).samples.values()))
    experiment = load_measured(sample.measured, sample.lattice, sample.orientation, sample.crop)
    withheld = [np.random.default_rng(0).random(scan.mask.shape) < 0.05 for scan in experiment.scans]

    def masked(masks: list[np.ndarray]) -> Experiment:
        return replace(
            experiment,
            scans=[replace(s, mask=s.mask | m) for s, m in zip(experiment.scans, masks, strict=True)],
        )

    solvers = [{"fit_beam": beam, "total_variation": prior} for prior in (1, 0) for beam in (False, True)]
    for solver, fit in zip(solvers, fits(masked(withheld), *solvers), strict=True):
        pairs = predict(masked([~mask for mask in withheld]), fit)
        misfit = np.mean(
            [amplitude_misfit(scan.counts[~scan.mask], model[~scan.mask])[0] for scan, model in pairs]
        )
        density = normalised(fit.density)
        spread = density[ndimage.distance_transform_edt(density > 0.5, fit.voxel_nm) > 24].std()
        print(f"measured, {solver}: withheld misfit {misfit:.4f}, density sd {spread:.3f}")


if __name__ == "__main__":
    terms = [{}, {"loss": "amplitude"}, {"smoothness": 0}, {"total_variation": 0}]
    for peak in (1e3, 1e5):
        simulated(f"{peak:.0e} counts", Simulated(**CRYSTAL, peak_counts=peak), terms)
    beams = [{"fit_beam": False}, {"fit_beam": True}]
    simulated("real beam", Simulated(**CRYSTAL, coherence_nm=COHERENCE_NM, background=BACKGROUND), beams)
    simulated("alien", Simulated(**CRYSTAL), beams, alien_share=0.02)
    if len(sys.argv) > 1:
        measured(Path(sys.argv[1]))
