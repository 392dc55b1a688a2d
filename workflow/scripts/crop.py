from mrbcdi import store
from mrbcdi.config.material import Material
from mrbcdi.config.window import Window
from mrbcdi.data import Experiment
from mrbcdi.pipeline.job import Job, run
from mrbcdi.prepare.window import crop
from mrbcdi.readers.material import made_of


def main(job: Job) -> None:
    material = job.settings["material"] and Material(**job.settings["material"][0])
    experiment = made_of(store.load(job.input.experiment, Experiment, lean=True), material)
    store.save(job.output.experiment, crop(experiment, Window(**job.settings["crop"])), job.provenance)


run(main, globals()["snakemake"])
