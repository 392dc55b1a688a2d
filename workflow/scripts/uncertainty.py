from mrbcdi import store
from mrbcdi.data import Fit
from mrbcdi.pipeline.job import Job, run
from mrbcdi.result.fields import load_reconstruction
from mrbcdi.uncertainty.halves import measure_uncertainty
from mrbcdi.uncertainty.patterns import Patterns


def main(job: Job) -> None:
    uncertainty = measure_uncertainty(
        load_reconstruction(job.input.reconstruction),
        [store.load(path, Fit) for path in job.input.halves],
        store.load(job.input.patterns, Patterns),
    )
    store.save(job.output.uncertainty, uncertainty, job.provenance)


run(main, globals()["snakemake"])
