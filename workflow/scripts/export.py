import json
from pathlib import Path

from mrbcdi import store
from mrbcdi.analysis.fields import all_fields
from mrbcdi.analysis.stress import Stress
from mrbcdi.pipeline.job import Job, run
from mrbcdi.result.cxi import write_cxi
from mrbcdi.result.dislocations import find_dislocations
from mrbcdi.result.exports import write_hdf5, write_vtk_image, write_vtk_lines
from mrbcdi.result.fields import load_reconstruction
from mrbcdi.result.revised import revised
from mrbcdi.uncertainty.halves import Uncertainty


def main(job: Job) -> None:
    summary = json.loads(Path(job.input.summary).read_bytes())
    result = revised(load_reconstruction(job.input.reconstruction), summary)
    errors, lines = store.load(job.input.uncertainty, Uncertainty).errors, find_dislocations(result)
    fields = all_fields(result, errors, store.load(job.input.stress, Stress), job.settings["spacings"])
    write_hdf5(job.output.hdf5, result, fields, lines, job.provenance)
    write_vtk_image(job.output.image, result, fields)
    write_vtk_lines(job.output.lines, lines)
    write_cxi(job.output.cxi, result)


run(main, globals()["snakemake"])
