from mrbcdi import store
from mrbcdi.analysis.surface import measure_surface
from mrbcdi.pipeline.job import Job, log, run
from mrbcdi.result.fields import load_reconstruction
from mrbcdi.uncertainty.halves import Uncertainty


def main(job: Job) -> None:
    errors = store.load(job.input.uncertainty, Uncertainty).errors
    surface = measure_surface(load_reconstruction(job.input.reconstruction), errors)
    store.save(job.output.surface, surface, job.provenance)
    log.info("facets: %d", len(surface.facets))


run(main, globals()["snakemake"])
