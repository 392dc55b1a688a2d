from mrbcdi import store
from mrbcdi.config.solver import Epoch, Solver
from mrbcdi.data import Experiment, Geometry
from mrbcdi.pipeline.job import Job, run
from mrbcdi.pipeline.optimise import optimising
from mrbcdi.solve.search import search


def main(job: Job) -> None:
    with optimising(job) as (device, checkpoint):
        fit = search(
            store.load(job.input.experiment, Experiment),
            store.load(job.input.geometry, Geometry),
            Epoch(**job.settings["epoch"]),
            Solver(**job.settings["solver"]),
            job.settings["attempts"],
            job.settings["seed"],
            job.settings["start"],
            device,
            checkpoint,
        )
        store.save(job.output.fit, fit, job.provenance)


run(main, globals()["snakemake"])
