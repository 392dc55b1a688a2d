from mrbcdi import store
from mrbcdi.analysis.files import load_reconstruction
from mrbcdi.analysis.leave_one_out import leave_one_out
from mrbcdi.analysis.refit import Refitter
from mrbcdi.config.solver import Epoch, Solver
from mrbcdi.data import Experiment, Fit, Geometry
from mrbcdi.pipeline.job import Job, run
from mrbcdi.pipeline.optimise import optimising


def main(job: Job) -> None:
    plan, solver = [Epoch(**epoch) for epoch in job.settings["plan"]], Solver(**job.settings["solver"])
    with optimising(job) as (device, checkpoint):
        geometry = store.load(job.input.geometry, Geometry)
        left_out = leave_one_out(
            store.load(job.input.experiment, Experiment),
            store.load(job.input.start, Fit),
            store.load(job.input.fit, Fit),
            load_reconstruction(job.input.reconstruction),
            Refitter(geometry, plan, solver, job.settings["seed"], device, checkpoint),
        )
        store.save(job.output.left_out, left_out, job.provenance)


run(main, globals()["snakemake"])
