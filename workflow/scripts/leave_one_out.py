from functools import partial

from mrbcdi import store
from mrbcdi.config.solver import Epoch
from mrbcdi.data import Experiment, Fit
from mrbcdi.pipeline.job import Job, run
from mrbcdi.pipeline.optimise import optimising
from mrbcdi.result.fields import load_reconstruction
from mrbcdi.uncertainty.leave_one_out import leave_one_out
from mrbcdi.uncertainty.refit import refit


def main(job: Job) -> None:
    with optimising(job) as fitting:
        left_out = leave_one_out(
            store.load(job.input.experiment, Experiment, lean=True),
            store.load(job.input.start, Fit),
            store.load(job.input.fit, Fit),
            load_reconstruction(job.input.reconstruction),
            partial(refit, plan=[Epoch(**epoch) for epoch in job.settings["plan"]], fitting=fitting),
        )
        store.save(job.output.left_out, left_out, job.provenance)


run(main, globals()["snakemake"])
