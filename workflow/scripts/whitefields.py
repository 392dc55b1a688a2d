from pathlib import Path

import tifffile

from mrbcdi import store
from mrbcdi.data import Experiment, Fit
from mrbcdi.model.terms.sensor import fitted_flats
from mrbcdi.pipeline.job import Job, log, run


def main(job: Job) -> None:
    experiment, folder = store.load(job.input.experiment, Experiment, lean=True), Path(job.output.folder)
    flats = fitted_flats(experiment, store.load(job.input.fit, Fit))
    folder.mkdir(parents=True, exist_ok=True)
    for name, flat in flats.items():
        tifffile.imwrite(folder / f"{name}.tif", flat)
    log.info("flat fields that the fit has changed: %d, in %s", len(flats), folder)


run(main, globals()["snakemake"])
