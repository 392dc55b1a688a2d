import json
from pathlib import Path

from mrbcdi.pipeline.job import Job, run
from mrbcdi.report.tables import write_table


def main(job: Job) -> None:
    summary = json.loads(Path(job.input.summary).read_bytes())
    for name, path in job.output.items():
        write_table(path, summary[name])


run(main, globals()["snakemake"])
