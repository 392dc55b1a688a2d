from pathlib import Path

from mrbcdi import store
from mrbcdi.config.simulated import Simulated
from mrbcdi.pipeline.job import Job, run
from mrbcdi.simulate.crystal import make_crystal
from mrbcdi.simulate.raw import write_raw


def main(job: Job) -> None:
    crystal = Simulated(**job.settings["simulated"]), job.settings["lattice"], job.settings["orientation"]
    write_raw(Path(job.output.files), *crystal)
    store.save(job.output.truth, make_crystal(*crystal), job.provenance)


run(main, globals()["snakemake"])
