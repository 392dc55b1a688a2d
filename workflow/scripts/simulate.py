from mrbcdi import store
from mrbcdi.config.material import Material
from mrbcdi.config.simulated import Simulated
from mrbcdi.pipeline.job import Job, run
from mrbcdi.simulate.scans import simulate


def main(job: Job) -> None:
    material = job.settings["material"] and Material(**job.settings["material"][0])
    settings = Simulated(**job.settings["simulated"])
    crystal, experiment = simulate(settings, job.settings["lattice"], job.settings["orientation"], material)
    store.save(job.output.truth, crystal, job.provenance)
    store.save(job.output.experiment, experiment, job.provenance)


run(main, globals()["snakemake"])
