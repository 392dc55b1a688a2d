from pathlib import Path

from mrbcdi import store
from mrbcdi.config.sample import Settings
from mrbcdi.config.solver import Search
from mrbcdi.data import Experiment
from mrbcdi.pipeline.job import Job, run
from mrbcdi.pipeline.optimise import optimising
from mrbcdi.result.earlier import earlier_crystal
from mrbcdi.solve.policy import search


def main(job: Job) -> None:
    with optimising(job) as fitting:
        experiment = store.load(job.input.experiment, Experiment, lean=True)
        settings = Settings(plan=job.settings["plan"], search=Search(attempts=job.settings["attempts"]))
        given = job.settings["start_from"]
        earlier = given and earlier_crystal(Path(given[0]), experiment, fitting.geometry)
        fit = search(experiment, settings, job.settings["start"], fitting, earlier=earlier)
        store.save(job.output.fit, fit, job.provenance)


run(main, globals()["snakemake"])
