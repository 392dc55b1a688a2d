from pathlib import Path

from mrbcdi import store
from mrbcdi.config.material import Material
from mrbcdi.config.simulated import Simulated
from mrbcdi.pipeline.job import Job, run
from mrbcdi.readers.material import lattice_of
from mrbcdi.simulate.crystal import make_crystal
from mrbcdi.simulate.raw import write_raw


def main(job: Job) -> None:
    material = job.settings["material"] and Material(**job.settings["material"][0])
    lattice = lattice_of(job.settings["lattice"], material)
    crystal = Simulated(**job.settings["simulated"]), lattice, job.settings["orientation"]
    write_raw(Path(job.output.files), *crystal, material=material)
    store.save(job.output.truth, make_crystal(*crystal), job.provenance)


run(main, globals()["snakemake"])
