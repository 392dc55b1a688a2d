from mrbcdi import store
from mrbcdi.config.solver import Epoch
from mrbcdi.data import Experiment
from mrbcdi.pipeline.job import Job, run
from mrbcdi.pipeline.optimise import optimising
from mrbcdi.solve.search import search


def main(job: Job) -> None:
    with optimising(job) as fitting:
        experiment, epoch = (
            store.load(job.input.experiment, Experiment, lean=True),
            Epoch(**job.settings["epoch"]),
        )
        fit = search(experiment, epoch, job.settings["attempts"], job.settings["start"], fitting)
        store.save(job.output.fit, fit, job.provenance)


run(main, globals()["snakemake"])
