from mrbcdi import store
from mrbcdi.config.instrument import Instrument
from mrbcdi.config.measured import ScanSettings
from mrbcdi.pipeline.job import Job, run
from mrbcdi.prepare.crop import crop_scan


def main(job: Job) -> None:
    raw = job.settings["raw"]
    cropped = crop_scan(ScanSettings(**raw["scan"]), Instrument(**raw["beamline"]))
    job.provenance["inputs"] |= cropped.checksums
    store.save(job.output.crop, cropped, job.provenance)


run(main, globals()["snakemake"])
