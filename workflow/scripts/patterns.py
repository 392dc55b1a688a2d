import torch

from mrbcdi import store
from mrbcdi.analysis.patterns import compare_patterns
from mrbcdi.data import Experiment, Fit
from mrbcdi.pipeline.job import Job, run
from mrbcdi.solve.predict import predict


def main(job: Job) -> None:
    torch.set_num_threads(job.threads)
    fit = store.load(job.input.fit, Fit)
    predictions = predict(store.load(job.input.experiment, Experiment), fit, "cpu")
    store.save(job.output.patterns, compare_patterns(fit, predictions), job.provenance)


run(main, globals()["snakemake"])
