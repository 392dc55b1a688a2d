from functools import partial

from mrbcdi import store
from mrbcdi.config.sample import Settings
from mrbcdi.data import Experiment, Fit
from mrbcdi.pipeline.job import Job, run
from mrbcdi.pipeline.optimise import optimising
from mrbcdi.result.fields import load_reconstruction
from mrbcdi.result.finish import finish
from mrbcdi.solve.policy import refit
from mrbcdi.uncertainty.flattening import measure_flattening


def main(job: Job) -> None:
    with optimising(job) as fitting:
        experiment = store.load(job.input.experiment, Experiment, lean=True)
        fit = store.load(job.input.fit, Fit)
        plan = Settings(plan=job.settings["plan"]).plan
        again = partial(refit, epochs=plan[1:] or plan, fitting=fitting)
        result = load_reconstruction(job.input.reconstruction)
        result = finish(experiment, fitting.geometry, fit) if result.twin else result
        store.save(
            job.output.flattening,
            measure_flattening(experiment, fit, result, again, fitting.seed),
            job.provenance,
        )


run(main, globals()["snakemake"])
