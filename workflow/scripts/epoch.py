from mrbcdi import store
from mrbcdi.config.solver import Epoch
from mrbcdi.data import Experiment, Fit
from mrbcdi.pipeline.job import Job, run
from mrbcdi.pipeline.optimise import optimising
from mrbcdi.solve.policy import run_epoch


def main(job: Job) -> None:
    with optimising(job) as fitting:
        experiment, fit = (
            store.load(job.input.experiment, Experiment, lean=True),
            store.load(job.input.fit, Fit),
        )
        fit = run_epoch(experiment, fit, [Epoch(**epoch) for epoch in job.settings["plan"]], fitting)
        store.save(job.output.fit, fit, job.provenance)


run(main, globals()["snakemake"])
