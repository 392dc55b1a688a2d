import json
from pathlib import Path

from mrbcdi.pipeline.job import Job, log, run
from mrbcdi.report.findings import load_findings
from mrbcdi.report.summary import summarise


def main(job: Job) -> None:
    summary = summarise(load_findings(dict(job.input.items())))
    Path(job.output.summary).write_text(json.dumps(summary, indent=1, allow_nan=False), encoding="utf-8")
    log.info(
        "resolution %.0f nm, error of u %.2g pm, dislocations: %d",
        summary["resolution_nm"],
        summary["displacement_sd_pm"],
        len(summary["dislocations"]),
    )


run(main, globals()["snakemake"])
