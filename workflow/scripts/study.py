import torch

from mrbcdi import store
from mrbcdi.data import Experiment, Fit, Geometry
from mrbcdi.paper.study import make_study
from mrbcdi.pipeline.job import Job, run
from mrbcdi.result.fields import load_reconstruction
from mrbcdi.simulate.crystal import Crystal
from mrbcdi.validate import Comparison


def main(job: Job) -> None:
    torch.set_num_threads(job.threads)
    study = make_study(
        store.load(job.input.experiment, Experiment, lean=True),
        store.load(job.input.geometry, Geometry),
        store.load(job.input.fit, Fit),
        load_reconstruction(job.input.reconstruction),
        store.load(job.input.truth, Crystal) if job.input.truth else None,
        store.load(job.input.comparison, Comparison) if job.input.comparison else None,
    )
    store.save(job.output.study, study, job.provenance)


run(main, globals()["snakemake"])
