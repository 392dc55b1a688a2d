from mrbcdi import store
from mrbcdi.config.sample import Settings
from mrbcdi.data import Experiment, Fit
from mrbcdi.pipeline.job import Job, run
from mrbcdi.pipeline.optimise import optimising
from mrbcdi.solve.policy import follow


def main(job: Job) -> None:
    with optimising(job) as fitting:
        experiment = store.load(job.input.experiment, Experiment, lean=True)
        settings = Settings(plan=job.settings["plan"], search=job.settings["search"])
        fit = follow(experiment, store.load(job.input.reference, Fit), settings, fitting)
        store.save(job.output.fit, fit, job.provenance)


run(main, globals()["snakemake"])
