import json
from pathlib import Path
from typing import Any

from mrbcdi import store
from mrbcdi.analysis.fields import all_fields
from mrbcdi.analysis.stress import Stress
from mrbcdi.pipeline.job import Job, log, run
from mrbcdi.report.methods import methods_text
from mrbcdi.report.page import render_page
from mrbcdi.report.viewer import viewer
from mrbcdi.result.fields import load_reconstruction
from mrbcdi.uncertainty.halves import Uncertainty


def main(job: Job) -> None:
    experiment: Any = store.open_group(job.input.experiment, "experiment").attrs
    stored: Any = store.open_group(job.input.reconstruction, "reconstruction").attrs
    result = load_reconstruction(job.input.reconstruction)
    summary = json.loads(Path(job.input.summary).read_bytes())
    errors = store.load(job.input.uncertainty, Uncertainty).errors
    config, details = job.settings["sample"], experiment["details"]
    versions = stored["provenance"]["versions"]
    fields = all_fields(
        result, errors, store.load(job.input.stress, Stress), config["analysis"].get("spacings")
    )
    view = viewer(result, fields, summary["facets"])
    methods = methods_text(summary, details, config, versions["mrbcdi"])
    figures = {Path(path).stem: path for path in job.input.figures}
    page = render_page(job.wildcards.sample, summary, figures, details, config, versions, view, methods)
    Path(job.output.page).write_text(page, encoding="utf-8")
    Path(job.output.methods).write_text(methods, encoding="utf-8")
    log.info("the report is %s", job.output.page)
    if not result.converged:
        log.warning("%s", result.verdict)


run(main, globals()["snakemake"])
