from mrbcdi import store
from mrbcdi.config.prepared import Prepared
from mrbcdi.pipeline.job import Job, run
from mrbcdi.readers.prepared import load_prepared


def main(job: Job) -> None:
    store.save(job.output.experiment, load_prepared(Prepared(**job.settings["prepared"])), job.provenance)


run(main, globals()["snakemake"])
