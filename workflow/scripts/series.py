from pathlib import Path

from mrbcdi import store
from mrbcdi.analysis.series import compare_states
from mrbcdi.analysis.states import StoredStates
from mrbcdi.config.series import Axis
from mrbcdi.pipeline.job import Job, log, run


def main(job: Job) -> None:
    states = StoredStates(Path(job.output.series).parents[1], job.settings["states"])
    series = compare_states(states, job.settings["axis"] and Axis(**job.settings["axis"]))
    store.save(job.output.series, series, job.provenance)
    for warning in series.warnings:
        log.warning("%s", warning)


run(main, globals()["snakemake"])
