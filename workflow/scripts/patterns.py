import torch

from mrbcdi import store
from mrbcdi.data import Experiment, Fit
from mrbcdi.model.predict import predict
from mrbcdi.pipeline.job import Job, run
from mrbcdi.uncertainty.patterns import compare_patterns


def main(job: Job) -> None:
    torch.set_num_threads(job.threads)
    fit = store.load(job.input.fit, Fit)
    predictions = predict(store.load(job.input.experiment, Experiment, lean=True), fit)
    store.save(job.output.patterns, compare_patterns(fit, predictions), job.provenance)


run(main, globals()["snakemake"])
