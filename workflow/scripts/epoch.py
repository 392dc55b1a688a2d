from mrbcdi import store
from mrbcdi.config.solver import Epoch, Solver
from mrbcdi.data import Experiment, Fit, Geometry
from mrbcdi.pipeline.job import Job, run
from mrbcdi.pipeline.optimise import optimising
from mrbcdi.solve.epoch import run_epoch


def main(job: Job) -> None:
    with optimising(job) as (device, checkpoint):
        fit = run_epoch(
            store.load(job.input.experiment, Experiment),
            store.load(job.input.geometry, Geometry),
            store.load(job.input.fit, Fit),
            Epoch(**job.settings["epoch"]),
            Solver(**job.settings["solver"]),
            job.settings["seed"],
            device,
            checkpoint,
        )
        store.save(job.output.fit, fit, job.provenance)


run(main, globals()["snakemake"])
