from mrbcdi import store
from mrbcdi.analysis.files import load_reconstruction
from mrbcdi.pipeline.job import Job, log, run
from mrbcdi.simulate.compare import compare_result
from mrbcdi.simulate.crystal import Crystal


def main(job: Job) -> None:
    comparison = compare_result(
        store.load(job.input.truth, Crystal), load_reconstruction(job.input.reconstruction)
    )
    log.info("against the truth: overlap %.3f, error of u %.2f pm", comparison.overlap, comparison.u_pm)
    store.save(job.output.comparison, comparison, job.provenance)


run(main, globals()["snakemake"])
