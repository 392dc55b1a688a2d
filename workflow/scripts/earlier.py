from pathlib import Path

from mrbcdi import store
from mrbcdi.data import Experiment, Geometry
from mrbcdi.pipeline.job import Job, run
from mrbcdi.result.earlier import earlier_crystal


def main(job: Job) -> None:
    experiment = store.load(job.input.experiment, Experiment, lean=True)
    path, geometry = Path(job.settings["start_from"][0]), store.load(job.input.geometry, Geometry)
    store.save(job.output.fit, earlier_crystal(path, experiment, geometry), job.provenance)


run(main, globals()["snakemake"])
