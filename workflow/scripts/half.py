from mrbcdi import store
from mrbcdi.config.solver import Epoch
from mrbcdi.data import Experiment, Fit
from mrbcdi.pipeline.job import Job, run
from mrbcdi.pipeline.optimise import optimising
from mrbcdi.uncertainty.refit import photon_half, refit


def main(job: Job) -> None:
    with optimising(job) as fitting:
        half = photon_half(store.load(job.input.experiment, Experiment), job.settings["half"], fitting.seed)
        plan = [Epoch(**epoch) for epoch in job.settings["plan"]]
        fit = refit(half, store.load(job.input.start, Fit), plan, fitting)
        store.save(job.output.fit, fit, job.provenance)


run(main, globals()["snakemake"])
