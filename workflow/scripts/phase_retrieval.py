from mrbcdi import store
from mrbcdi.config.analysis import PhaseRetrieval
from mrbcdi.data import Experiment, Geometry
from mrbcdi.paper.retrieval import retrieve_phases
from mrbcdi.pipeline.job import Job, run
from mrbcdi.pipeline.optimise import claim_machine


def main(job: Job) -> None:
    retrieval = retrieve_phases(
        store.load(job.input.experiment, Experiment, lean=True),
        store.load(job.input.geometry, Geometry),
        PhaseRetrieval(**job.settings["phase_retrieval"]),
        job.settings["seed"],
        claim_machine(job),
    )
    store.save(job.output.retrieval, retrieval, job.provenance)


run(main, globals()["snakemake"])
