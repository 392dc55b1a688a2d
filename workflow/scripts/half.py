from mrbcdi import store
from mrbcdi.config.sample import Settings
from mrbcdi.data import Experiment, Fit
from mrbcdi.pipeline.job import Job, run
from mrbcdi.pipeline.optimise import optimising
from mrbcdi.solve.policy import fit_half


def main(job: Job) -> None:
    with optimising(job) as fitting:
        experiment = store.load(job.input.experiment, Experiment, lean=True)
        start, full = (store.load(path, Fit) for path in (job.input.start, job.input.fit))
        settings = Settings(plan=job.settings["plan"], search=job.settings["search"])
        own = store.load(job.input.own[0], Fit) if job.input.own else None
        earlier = store.load(job.input.earlier[0], Fit) if job.input.earlier else None
        fit = fit_half(experiment, job.settings["half"], start, full, settings, fitting, own, earlier)
        store.save(job.output.fit, fit, job.provenance)


run(main, globals()["snakemake"])
