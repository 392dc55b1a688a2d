from mrbcdi import store
from mrbcdi.analysis.skin import Skin
from mrbcdi.analysis.surface import Surface
from mrbcdi.pipeline.job import Job, run
from mrbcdi.result.fields import load_reconstruction
from mrbcdi.result.mesh_files import write_mesh


def main(job: Job) -> None:
    skin = Skin(load_reconstruction(job.input.reconstruction))
    arrays = skin.arrays(store.load(job.input.surface, Surface).facets)
    for path in job.output:
        write_mesh(path, skin.mesh, arrays)


run(main, globals()["snakemake"])
