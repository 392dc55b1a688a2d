from pathlib import Path

from mrbcdi import store
from mrbcdi.data import Experiment
from mrbcdi.pipeline.job import Job, log, run
from mrbcdi.prepare.look import Looks, look_at_counts
from mrbcdi.report.look import render_look


def main(job: Job) -> None:
    scans = [store.load(path, Looks) for path in job.input.looks]
    for path in job.input.experiment:
        scans += look_at_counts(store.load(path, Experiment))
    page = render_look(job.wildcards.sample, scans, job.settings["entries"])
    Path(job.output.page).write_text(page, encoding="utf-8")
    log.info("the frames are in %s", job.output.page)


run(main, globals()["snakemake"])
