from mrbcdi import store
from mrbcdi.pipeline.job import Job, run
from mrbcdi.result.dislocations import find_dislocations
from mrbcdi.result.exports import write_hdf5, write_vtk_image, write_vtk_lines
from mrbcdi.result.fields import derived_fields, load_reconstruction, stored_fields
from mrbcdi.uncertainty.error_bars import error_fields
from mrbcdi.uncertainty.halves import Uncertainty


def main(job: Job) -> None:
    result = load_reconstruction(job.input.reconstruction)
    errors, lines = store.load(job.input.uncertainty, Uncertainty).errors, find_dislocations(result)
    fields = stored_fields(result) | derived_fields(result) | error_fields(result, errors)
    write_hdf5(job.output.hdf5, result, fields, lines, job.provenance)
    write_vtk_image(job.output.image, result, fields)
    write_vtk_lines(job.output.lines, lines)


run(main, globals()["snakemake"])
