import json
from pathlib import Path

from mrbcdi import store
from mrbcdi.analysis.files import load_reconstruction
from mrbcdi.analysis.summary import summarise
from mrbcdi.analysis.uncertainty import LeaveOneOut, Uncertainty
from mrbcdi.data import Experiment, Fit, Geometry
from mrbcdi.pipeline.job import Job, log, run
from mrbcdi.simulate.compare import Comparison


def main(job: Job) -> None:
    comparison, left_out = job.input.get("comparison"), job.input.get("left_out")
    summary = summarise(
        store.load(job.input.experiment, Experiment),
        store.load(job.input.geometry, Geometry),
        store.load(job.input.fit, Fit),
        load_reconstruction(job.input.reconstruction),
        store.load(job.input.uncertainty, Uncertainty),
        comparison and store.load(comparison, Comparison),
        left_out and store.load(left_out, LeaveOneOut),
    )
    Path(job.output.summary).write_text(json.dumps(summary, indent=1, allow_nan=False), encoding="utf-8")
    log.info(
        "resolution %.0f nm, error of u %.2g pm, dislocations: %d",
        summary["resolution_nm"],
        summary["displacement_sd_pm"],
        len(summary["dislocations"]),
    )


run(main, globals()["snakemake"])
