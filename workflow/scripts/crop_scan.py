from mrbcdi import store
from mrbcdi.config.instrument import Instrument
from mrbcdi.config.measured import ScanSettings
from mrbcdi.pipeline.job import Job, run
from mrbcdi.pipeline.raw import contents
from mrbcdi.prepare.crop import crop_scan
from mrbcdi.readers.fingerprints import scan_fingerprints


def main(job: Job) -> None:
    raw = job.settings["raw"]
    scan = ScanSettings.model_validate(raw["scan"], context={"archived": True})
    beamline = Instrument(**raw["beamline"])
    job.provenance["contents"] = contents(scan_fingerprints(scan, beamline))
    cropped = crop_scan(scan, beamline)
    job.provenance["inputs"] |= cropped.checksums
    store.save(job.output.crop, cropped, job.provenance)


run(main, globals()["snakemake"])
