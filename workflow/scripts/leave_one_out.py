from functools import partial

from mrbcdi import store
from mrbcdi.config.solver import Epoch
from mrbcdi.data import Experiment, Fit
from mrbcdi.pipeline.job import Job, run
from mrbcdi.pipeline.optimise import optimising
from mrbcdi.result.fields import load_reconstruction
from mrbcdi.solve.following import as_searched
from mrbcdi.solve.policy import refit
from mrbcdi.uncertainty.leave_one_out import leave_one_out


def main(job: Job) -> None:
    with optimising(job) as fitting:
        plan = [Epoch(**epoch) for epoch in job.settings["plan"]]
        experiment = store.load(job.input.experiment, Experiment, lean=True)
        fit, own = store.load(job.input.fit, Fit), job.input.start
        left_out = leave_one_out(
            experiment,
            store.load(own[0], Fit) if own else as_searched(experiment, fit, plan, fitting),
            fit,
            load_reconstruction(job.input.reconstruction),
            partial(refit, epochs=plan[1:] or plan, fitting=fitting),
        )
        store.save(job.output.left_out, left_out, job.provenance)


run(main, globals()["snakemake"])
