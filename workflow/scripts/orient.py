from mrbcdi import store
from mrbcdi.config.instrument import Instrument
from mrbcdi.config.material import Material
from mrbcdi.config.measured import Refine
from mrbcdi.pipeline.job import Job, run
from mrbcdi.prepare.crop import Cropped
from mrbcdi.prepare.orient import marked_as_simulated, orient
from mrbcdi.readers.material import lattice_of, made_of


def main(job: Job) -> None:
    material = job.settings["material"] and Material(**job.settings["material"][0])
    settings = job.settings
    experiment = orient(
        [store.load(path, Cropped) for path in job.input.crops],
        [hkl for _, hkl in settings["hkl"]],
        Instrument(**settings["beamline"]),
        Refine(**settings["refine"]),
        lattice_of(settings["lattice"], material),
        settings["orientation"],
        material,
    )
    if settings["simulated_files"]:
        experiment = marked_as_simulated(experiment)
    store.save(job.output.experiment, made_of(experiment, material), job.provenance)


run(main, globals()["snakemake"])
