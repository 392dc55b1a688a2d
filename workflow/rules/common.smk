from pathlib import Path

from mrbcdi.pipeline.planner import Planner
from mrbcdi.pipeline.resources import Estimates
from mrbcdi.readers.stack import file_stamp

PLANNER = Planner(workflow, config, Path(workflow.current_basedir.get_path_or_uri(secret_free=True)).parent)
SAMPLES = PLANNER.samples
ESTIMATES = Estimates(workflow, SAMPLES)
job, samples_with = PLANNER.job, PLANNER.samples_with
memory, minutes, gpus = ESTIMATES.memory, ESTIMATES.scaled, ESTIMATES.gpus

RESULTS = "results/{sample}"
STAGES = f"{RESULTS}/stages"
LOGS = f"{RESULTS}/logs"
RECONSTRUCTION = f"{RESULTS}/reconstruction.zarr"
ENVIRONMENT = "../envs/mrbcdi.yaml"


wildcard_constraints:
    sample=samples_with("simulated", "simulated_raw", "prepared", "measured"),
    series=PLANNER.one_of(PLANNER.series),


def material(sample, _):
    """For a job's settings. A CIF file counts by its size and date as well."""
    return sample.material and [sample.material, sample.material.cif and file_stamp(sample.material.cif)]


def last_epoch(wildcards):
    return f"results/{wildcards.sample}/stages/epoch_{len(SAMPLES[wildcards.sample].plan)}.zarr"
