from mrbcdi.config.analysis import Report
from mrbcdi.pipeline.job import Job, run
from mrbcdi.report.figures import write_figures
from mrbcdi.report.findings import load_findings


def main(job: Job) -> None:
    write_figures(
        dict(job.output.items()), load_findings(dict(job.input.items())), Report(**job.settings["report"])
    )


run(main, globals()["snakemake"])
