from mrbcdi import store
from mrbcdi.analysis.stress import measure_stress
from mrbcdi.config.material import Material
from mrbcdi.pipeline.job import Job, log, run
from mrbcdi.result.fields import load_reconstruction
from mrbcdi.uncertainty.halves import Uncertainty


def main(job: Job) -> None:
    material = job.settings["material"] and Material(**job.settings["material"][0])
    result = load_reconstruction(job.input.reconstruction)
    errors = store.load(job.input.uncertainty, Uncertainty).errors
    stress = measure_stress(result, material, job.settings["elastic_gpa"], errors)
    store.save(job.output.stress, stress, job.provenance)
    log.info("%s", stress.note)


run(main, globals()["snakemake"])
