from pathlib import Path

from mrbcdi import store
from mrbcdi.analysis.series import Series
from mrbcdi.pipeline.job import Job, log, run
from mrbcdi.report.series import write_series_report


def main(job: Job) -> None:
    series = store.load(job.input.series, Series, lean=True)
    write_series_report(Path(job.output.page).parent, series, {})
    log.info("the report is %s", job.output.page)


run(main, globals()["snakemake"])
