from mrbcdi import store
from mrbcdi.analysis.series import State, compare_states
from mrbcdi.analysis.surface import Surface
from mrbcdi.pipeline.job import Job, log, run
from mrbcdi.result.fields import load_reconstruction
from mrbcdi.uncertainty.halves import Uncertainty


def main(job: Job) -> None:
    paths = zip(job.input.reconstructions, job.input.uncertainties, job.input.surfaces, strict=True)
    states = [
        State(
            load_reconstruction(result), store.load(errors, Uncertainty).errors, store.load(surface, Surface)
        )
        for result, errors, surface in paths
    ]
    series = compare_states(dict(zip(job.settings["states"], states, strict=True)))
    store.save(job.output.series, series, job.provenance)
    for warning in series.warnings:
        log.warning("%s", warning)


run(main, globals()["snakemake"])
