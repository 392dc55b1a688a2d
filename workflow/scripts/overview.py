from pathlib import Path

from mrbcdi.pipeline.job import Job, log, run
from mrbcdi.report.overview import write_overview


def main(job: Job) -> None:
    write_overview(Path(job.output.page).parent, job.settings["samples"], job.settings["series"], {})
    Path(job.output.whole).touch()
    log.info("all samples are listed in %s", job.output.page)


run(main, globals()["snakemake"])
