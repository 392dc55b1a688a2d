import numpy as np

from mrbcdi import store
from mrbcdi.analysis.files import load_reconstruction
from mrbcdi.data import voxel_centres
from mrbcdi.pipeline.job import Job, log, run
from mrbcdi.simulate.compare import compare
from mrbcdi.simulate.crystal import Crystal


def main(job: Job) -> None:
    crystal, result = store.load(job.input.truth, Crystal), load_reconstruction(job.input.reconstruction)
    u, strain = result.projected_displacement, result.strain
    if result.mean_removed:  # the truth has its mean gradient
        x = voxel_centres(result.density.shape, result.voxel_nm)
        u = u + np.tensordot(result.projected_mean_gradient, x, (1, 3))
        strain = strain + result.mean_strain[..., None, None, None]
    determined = np.tensordot(result.directions.T, u, 1)
    comparison = compare(crystal, result.g, result.density, determined, strain, result.voxel_nm)
    log.info("against the truth: overlap %.3f, error of u %.2f pm", comparison.overlap, comparison.u_pm)
    store.save(job.output.comparison, comparison, job.provenance)


run(main, globals()["snakemake"])
