from mrbcdi import store
from mrbcdi.config.instrument import Instrument
from mrbcdi.config.measured import ScanSettings
from mrbcdi.pipeline.job import Job, run
from mrbcdi.prepare.look import look_at_raw, voxels_for_each


def main(job: Job) -> None:
    raw = job.settings["raw"]
    scan = ScanSettings.model_validate(raw["scan"], context={"archived": True})
    looks = look_at_raw(scan, Instrument(**raw["beamline"]), voxels_for_each(job.settings["scans"]))
    store.save(job.output.look, looks, job.provenance)


run(main, globals()["snakemake"])
