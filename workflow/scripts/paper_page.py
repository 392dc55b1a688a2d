from pathlib import Path

from mrbcdi.paper.index import render_paper
from mrbcdi.paper.outcome import load_outcome
from mrbcdi.pipeline.job import Job, log, run


def main(job: Job) -> None:
    outcomes = {crystal: load_outcome(**jobs) for crystal, jobs in job.settings["crystals"].items()}
    figures = {Path(path).stem: path for path in job.input.figures}
    Path(job.output.page).write_text(render_paper(outcomes, figures), encoding="utf-8")
    log.info("the page is %s", job.output.page)


run(main, globals()["snakemake"])
