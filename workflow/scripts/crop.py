from mrbcdi import store
from mrbcdi.config.window import Window
from mrbcdi.data import Experiment
from mrbcdi.pipeline.job import Job, run
from mrbcdi.prepare.window import crop


def main(job: Job) -> None:
    experiment = store.load(job.input.experiment, Experiment)
    store.save(job.output.experiment, crop(experiment, Window(**job.settings["crop"])), job.provenance)


run(main, globals()["snakemake"])
