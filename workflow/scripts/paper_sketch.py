from mrbcdi.paper import demonstrations, sketches
from mrbcdi.paper.panels import save_figure
from mrbcdi.pipeline.job import Job, run


def main(job: Job) -> None:
    save_figure((vars(sketches) | vars(demonstrations))[f"{job.wildcards.figure}_figure"], job.output)


run(main, globals()["snakemake"])
