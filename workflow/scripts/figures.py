from mrbcdi.config.analysis import Report
from mrbcdi.pipeline.job import Job, run
from mrbcdi.report.figures import write_figures
from mrbcdi.report.findings import load_findings


def main(job: Job) -> None:
    pngs = {name: path for name, path in job.output.items() if name != "pdfs"}
    write_figures(pngs, load_findings(dict(job.input.items())), Report(**job.settings["report"]))


run(main, globals()["snakemake"])
