from pathlib import Path

from mrbcdi.pipeline.planner import Planner
from mrbcdi.pipeline.resources import Estimates
from mrbcdi.readers.stack import file_stamp

PLANNER = Planner(workflow, config, Path(workflow.current_basedir.get_path_or_uri(secret_free=True)).parent)
SAMPLES = PLANNER.samples
ESTIMATES = Estimates(workflow, SAMPLES, PLANNER.series)
job, samples_with = PLANNER.job, PLANNER.samples_with
memory, minutes, gpus = ESTIMATES.memory, ESTIMATES.scaled, ESTIMATES.gpus

RESULTS = "results/{sample}"
STAGES = f"{RESULTS}/stages"
LOGS = f"{RESULTS}/logs"
RECONSTRUCTION = f"{RESULTS}/reconstruction.zarr"
ENVIRONMENT = "../envs/mrbcdi.yaml"
READING, PREPARING, FITTING = -3, -2, -1  # priorities, so that samples are finished one after another


wildcard_constraints:
    sample=samples_with("simulated", "simulated_raw", "prepared", "measured"),
    series=PLANNER.one_of(PLANNER.series),


def material(sample, _):
    """For a job's settings. A CIF file counts by its size and date as well."""
    return sample.material and [sample.material, sample.material.cif and file_stamp(sample.material.cif)]


def planned_fit(name):
    return f"results/{name}/stages/epoch_{len(SAMPLES[name].plan)}.zarr"


def last_epoch(wildcards):
    """The fit that the sample's result is made from."""
    name = wildcards.sample
    return f"results/{name}/stages/followed.zarr" if name in PLANNER.references else planned_fit(name)


def earlier_start(wildcards):
    """Of the starts, only the first takes it; see `solve.policy.all_starts`."""
    is_used = SAMPLES[wildcards.sample].start_from and wildcards.get("start", "1") == "1"
    return [f"{STAGES}/earlier.zarr"] * bool(is_used)


def reference_of(wildcards):
    """Of a state that goes on from another sample's fit."""
    reference = PLANNER.references.get(wildcards.sample)
    return reference if reference != wildcards.sample else None


def with_report(wildcards):
    """A group function. A state's short refits join its report's job, unless each needs a GPU."""
    return "report" if wildcards.sample in PLANNER.references and not gpus(wildcards) else None
