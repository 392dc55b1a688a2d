from pathlib import Path

from mrbcdi.pipeline.plan import Plan

PLAN = Plan(workflow, config, Path(workflow.current_basedir.join("..").get_path_or_uri(secret_free=True)))
SAMPLES = PLAN.samples
job, samples_with = PLAN.job, PLAN.samples_with
memory, minutes, gpus = PLAN.memory, PLAN.minutes, PLAN.gpus

RESULTS = "results/{sample}"
STAGES = RESULTS + "/stages"
LOGS = RESULTS + "/logs"
RECONSTRUCTION = RESULTS + "/reconstruction.zarr"
ENVIRONMENT = "../envs/mrbcdi.yaml"


wildcard_constraints:
    sample=samples_with("simulated", "prepared", "measured"),


def last_epoch(wildcards):
    return f"results/{wildcards.sample}/stages/epoch_{len(SAMPLES[wildcards.sample].plan)}.zarr"
