from concurrent.futures import ThreadPoolExecutor

from mrbcdi import store
from mrbcdi.config.sample import Grid
from mrbcdi.data import Experiment
from mrbcdi.pipeline.job import Job, run
from mrbcdi.prepare.geometry import measure_geometry


def main(job: Job) -> None:
    experiment = store.load(job.input.experiment, Experiment, lean=True)
    with ThreadPoolExecutor(job.threads) as pool:
        geometry = measure_geometry(experiment, Grid(**job.settings["grid"]), pool.map)
    store.save(job.output.geometry, geometry, job.provenance)


run(main, globals()["snakemake"])
