from mrbcdi import store
from mrbcdi.pipeline.job import Job, log, run
from mrbcdi.result.fields import load_reconstruction
from mrbcdi.simulate.crystal import Crystal
from mrbcdi.validate import compare_result


def main(job: Job) -> None:
    comparison = compare_result(
        store.load(job.input.truth, Crystal), load_reconstruction(job.input.reconstruction)
    )
    log.info("against the truth: overlap %.3f, error of u %.2f pm", comparison.overlap, comparison.u_pm)
    store.save(job.output.comparison, comparison, job.provenance)


run(main, globals()["snakemake"])
