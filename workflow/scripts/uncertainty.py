import torch

from mrbcdi import store
from mrbcdi.data import Experiment, Fit
from mrbcdi.pipeline.job import Job, run
from mrbcdi.result.fields import load_reconstruction
from mrbcdi.uncertainty.halves import measure_uncertainty


def main(job: Job) -> None:
    torch.set_num_threads(job.threads)
    uncertainty = measure_uncertainty(
        load_reconstruction(job.input.reconstruction),
        store.load(job.input.experiment, Experiment, lean=True),
        store.load(job.input.fit, Fit),
        [store.load(path, Fit) for path in job.input.halves],
        job.settings["seed"],
    )
    store.save(job.output.uncertainty, uncertainty, job.provenance)


run(main, globals()["snakemake"])
