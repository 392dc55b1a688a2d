from mrbcdi import store
from mrbcdi.config.instrument import Instrument
from mrbcdi.config.measured import Refine
from mrbcdi.pipeline.job import Job, run
from mrbcdi.prepare.crop import Cropped
from mrbcdi.prepare.orient import marked_as_simulated, orient


def main(job: Job) -> None:
    settings = job.settings
    experiment = orient(
        [store.load(path, Cropped) for path in job.input.crops],
        [hkl for _, hkl in settings["hkl"]],
        Instrument(**settings["beamline"]),
        Refine(**settings["refine"]),
        settings["lattice"],
        settings["orientation"],
    )
    if settings["simulated_files"]:
        experiment = marked_as_simulated(experiment)
    store.save(job.output.experiment, experiment, job.provenance)


run(main, globals()["snakemake"])
