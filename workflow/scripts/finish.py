from mrbcdi import store
from mrbcdi.data import Experiment, Fit, Geometry
from mrbcdi.pipeline.job import Job, log, run
from mrbcdi.result.fields import save_reconstruction
from mrbcdi.result.finish import finish


def main(job: Job) -> None:
    result = finish(
        store.load(job.input.experiment, Experiment, lean=True),
        store.load(job.input.geometry, Geometry),
        store.load(job.input.fit, Fit),
        job.settings["twin"],
    )
    save_reconstruction(job.output.reconstruction, result, job.provenance)
    for warning in result.warnings:
        log.warning("Warning: %s", warning)
    (log.info if result.converged else log.warning)("%s", result.verdict)


run(main, globals()["snakemake"])
