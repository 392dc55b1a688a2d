from mrbcdi import store
from mrbcdi.analysis.conventional import Retrieval
from mrbcdi.paper.crystal_figures import write_retrieval_figure, write_study_figure
from mrbcdi.paper.study import Study
from mrbcdi.pipeline.job import Job, run


def main(job: Job) -> None:
    if retrieval := job.input.get("phase_retrieval"):
        write_retrieval_figure(job.wildcards.figure, job.output, store.load(retrieval, Retrieval))
    else:
        write_study_figure(job.wildcards.figure, job.output, store.load(job.input.study, Study))


run(main, globals()["snakemake"])
