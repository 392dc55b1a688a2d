from mrbcdi import store
from mrbcdi.config.sample import Settings
from mrbcdi.config.solver import Search
from mrbcdi.data import Experiment, Fit
from mrbcdi.pipeline.job import Job, run
from mrbcdi.pipeline.optimise import optimising
from mrbcdi.solve.policy import search


def main(job: Job) -> None:
    with optimising(job) as fitting:
        experiment = store.load(job.input.experiment, Experiment, lean=True)
        settings = Settings(plan=job.settings["plan"], search=Search(attempts=job.settings["attempts"]))
        earlier = store.load(job.input.earlier[0], Fit) if job.input.earlier else None
        fit = search(experiment, settings, job.settings["start"], fitting, earlier=earlier)
        store.save(job.output.fit, fit, job.provenance)


run(main, globals()["snakemake"])
