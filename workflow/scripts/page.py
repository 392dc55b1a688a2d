import json
from pathlib import Path
from typing import Any

from mrbcdi import store
from mrbcdi.pipeline.job import Job, log, run
from mrbcdi.report.page import render_page


def main(job: Job) -> None:
    experiment: Any = store.open_group(job.input.experiment, "experiment").attrs
    reconstruction: Any = store.open_group(job.input.reconstruction, "reconstruction").attrs
    page = render_page(
        job.wildcards.sample,
        json.loads(Path(job.input.summary).read_bytes()),
        {Path(path).stem: path for path in job.input.figures},
        experiment["details"],
        job.settings["sample"],
        reconstruction["provenance"]["versions"],
    )
    Path(job.output.page).write_text(page, encoding="utf-8")
    log.info("the report is %s", job.output.page)
    if not reconstruction["converged"]:
        log.warning("%s", reconstruction["verdict"])


run(main, globals()["snakemake"])
