import json
from pathlib import Path
from typing import Any

from mrbcdi import store
from mrbcdi.analysis.stress import Stress
from mrbcdi.analysis.surface import Surface
from mrbcdi.pipeline.job import Job, log, run
from mrbcdi.report.methods import methods_text
from mrbcdi.report.page import render_page
from mrbcdi.report.scene import Scene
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
    stress, surface = store.load(job.input.stress, Stress), store.load(job.input.surface, Surface)
    scene = Scene(result, errors=errors, stress=stress, surface=surface)
    view = viewer(scene, config["analysis"].get("spacings"))
    methods = methods_text(summary, details, config, versions["mrbcdi"])
    figures = {Path(path).stem: path for path in job.input.figures}
    page = render_page(job.wildcards.sample, summary, figures, details, config, versions, view, methods)
    Path(job.output.page).write_text(page, encoding="utf-8")
    Path(job.output.methods).write_text(methods, encoding="utf-8")
    log.info("the report is %s", job.output.page)
    (log.info if summary["converged"] else log.warning)("%s", summary["advice"])


run(main, globals()["snakemake"])
