from mrbcdi.paper import demonstrations, sketches
from mrbcdi.paper.panels import save_figure
from mrbcdi.pipeline.job import Job, run


def main(job: Job) -> None:
    save_figure((sketches.FIGURES | demonstrations.FIGURES)[job.wildcards.figure], job.output)


run(main, globals()["snakemake"])
