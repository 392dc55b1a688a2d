from mrbcdi import store
from mrbcdi.data import Experiment, Fit
from mrbcdi.pipeline.job import Job, run
from mrbcdi.solve.choose import keep_best


def main(job: Job) -> None:
    fits = [store.load(path, Fit) for path in job.input.fits]
    store.save(
        job.output.fit,
        keep_best(store.load(job.input.experiment, Experiment, lean=True), fits),
        job.provenance,
    )


run(main, globals()["snakemake"])
