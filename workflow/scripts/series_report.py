import json
from pathlib import Path

from mrbcdi import store
from mrbcdi.analysis.series import Series
from mrbcdi.pipeline.job import Job, log, run
from mrbcdi.report.series import render_series_page, summarise_series, write_series_figures
from mrbcdi.report.tables import write_table


def main(job: Job) -> None:
    series = store.load(job.input.series, Series)
    summary, figures = summarise_series(series), {Path(path).stem: path for path in job.output.figures}
    Path(job.output.summary).write_text(json.dumps(summary, indent=1, allow_nan=False), encoding="utf-8")
    for path in job.output.tables:
        write_table(path, summary[Path(path).stem])
    write_series_figures(figures, series)
    Path(job.output.page).write_text(render_series_page(job.wildcards.series, summary, figures), "utf-8")
    log.info("the report is %s", job.output.page)


run(main, globals()["snakemake"])
