from matplotlib import rc_context

from mrbcdi import store
from mrbcdi.analysis.conventional import Retrieval
from mrbcdi.paper.amplitudes import retrieval_figure
from mrbcdi.pipeline.job import Job, run
from mrbcdi.report.style import RC


def main(job: Job) -> None:
    with rc_context(RC):
        figure = retrieval_figure(store.load(job.input.retrieval, Retrieval))
        figure.savefig(job.output.figure, dpi=job.settings["dpi"])


run(main, globals()["snakemake"])
