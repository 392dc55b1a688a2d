from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from mrbcdi import store
from mrbcdi.config.sample import Grid
from mrbcdi.data import Experiment, Geometry
from mrbcdi.pipeline.job import Job, run
from mrbcdi.prepare.geometry import measure_geometry


def main(job: Job) -> None:
    experiment = store.load(job.input.experiment, Experiment, lean=True)
    with ThreadPoolExecutor(job.threads) as pool:
        geometry = measure_geometry(experiment, Grid(**job.settings["grid"]), pool.map)
    if job.input.reference and not job.settings["grid"]["voxel_nm"]:
        first = store.load(job.input.reference[0], Geometry)
        geometry = replace(geometry, coarse_voxel_nm=first.coarse_voxel_nm, fine_voxel_nm=first.fine_voxel_nm)
    store.save(job.output.geometry, geometry, job.provenance)


run(main, globals()["snakemake"])
