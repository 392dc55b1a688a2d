from mrbcdi import store
from mrbcdi.config.prepared import Prepared
from mrbcdi.pipeline.job import Job, run
from mrbcdi.pipeline.raw import contents
from mrbcdi.provenance import checksum
from mrbcdi.readers.fingerprints import prepared_fingerprints
from mrbcdi.readers.prepared import load_prepared


def main(job: Job) -> None:
    prepared = Prepared.model_validate(job.settings["prepared"], context={"archived": True})
    job.provenance["contents"] = contents(prepared_fingerprints(prepared.path))
    experiment = load_prepared(prepared)
    job.provenance["inputs"][str(prepared.path)] = checksum(prepared.path)
    store.save(job.output.experiment, experiment, job.provenance)


run(main, globals()["snakemake"])
