from mrbcdi import store
from mrbcdi.data import Experiment, Fit
from mrbcdi.pipeline.job import Job, run
from mrbcdi.pipeline.optimise import claim_machine
from mrbcdi.result.fields import load_reconstruction
from mrbcdi.uncertainty.halves import measure_uncertainty


def main(job: Job) -> None:
    device = claim_machine(job)
    uncertainty = measure_uncertainty(
        load_reconstruction(job.input.reconstruction),
        store.load(job.input.experiment, Experiment, lean=True),
        store.load(job.input.fit, Fit),
        [store.load(path, Fit) for path in job.input.halves],
        job.settings["seed"],
        device,
    )
    store.save(job.output.uncertainty, uncertainty, job.provenance)


run(main, globals()["snakemake"])
