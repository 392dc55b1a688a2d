import json
from pathlib import Path

from mrbcdi import store
from mrbcdi.analysis.files import load_reconstruction
from mrbcdi.analysis.patterns import Patterns
from mrbcdi.analysis.uncertainty import Uncertainty
from mrbcdi.config.analysis import Report
from mrbcdi.data import Fit
from mrbcdi.pipeline.job import Job, run
from mrbcdi.report.figures import write_figures
from mrbcdi.simulate.compare import Comparison


def main(job: Job) -> None:
    comparison = job.input.get("comparison")
    write_figures(
        dict(job.output.items()),
        load_reconstruction(job.input.reconstruction),
        store.load(job.input.fit, Fit),
        store.load(job.input.patterns, Patterns),
        store.load(job.input.uncertainty, Uncertainty),
        json.loads(Path(job.input.summary).read_bytes()),
        comparison and store.load(comparison, Comparison).u_error_nm,
        Report(**job.settings["report"]),
    )


run(main, globals()["snakemake"])
