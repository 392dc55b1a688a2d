from mrbcdi import store
from mrbcdi.config.sample import Grid
from mrbcdi.data import Experiment
from mrbcdi.pipeline.job import Job, run
from mrbcdi.prepare.geometry import measure_geometry


def main(job: Job) -> None:
    experiment = store.load(job.input.experiment, Experiment)
    store.save(
        job.output.geometry, measure_geometry(experiment, Grid(**job.settings["grid"])), job.provenance
    )


run(main, globals()["snakemake"])
