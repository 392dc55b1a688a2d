from mrbcdi import store
from mrbcdi.analysis.refit import Refitter, photon_half
from mrbcdi.config.solver import Epoch, Solver
from mrbcdi.data import Experiment, Fit, Geometry
from mrbcdi.pipeline.job import Job, run
from mrbcdi.pipeline.optimise import optimising


def main(job: Job) -> None:
    plan, solver = [Epoch(**epoch) for epoch in job.settings["plan"]], Solver(**job.settings["solver"])
    experiment, start = photon_half(
        store.load(job.input.experiment, Experiment),
        store.load(job.input.start, Fit),
        job.settings["half"],
        job.settings["seed"],
    )
    with optimising(job) as (device, checkpoint):
        geometry = store.load(job.input.geometry, Geometry)
        refit = Refitter(geometry, plan, solver, job.settings["seed"], device, checkpoint)
        store.save(job.output.fit, refit(experiment, start), job.provenance)


run(main, globals()["snakemake"])
