from types import SimpleNamespace

from mrbcdi.pipeline.resources import scan_voxels


def refit_minutes(wildcards, attempt):
    """The time for the epochs after the search."""
    epochs = len(SAMPLES[wildcards.sample].plan)
    later = (SimpleNamespace(sample=wildcards.sample, epoch=n) for n in range(min(2, epochs), epochs + 1))
    return sum(ESTIMATES.epoch_minutes(epoch, attempt) for epoch in later)


def leave_one_out_minutes(wildcards, attempt):
    return refit_minutes(wildcards, attempt) * len(scan_voxels(SAMPLES[wildcards.sample]))


def optional_stores(wildcards):
    """The analyses that only some samples have."""
    sample, stores = SAMPLES[wildcards.sample], {}
    if sample.simulated:
        stores["comparison"] = f"results/{wildcards.sample}/stages/comparison.zarr"
    if sample.analysis.leave_one_out:
        stores["left_out"] = f"results/{wildcards.sample}/stages/leave_one_out.zarr"
    return stores


rule half:
    input:
        experiment=STAGES + "/experiment.zarr",
        geometry=STAGES + "/geometry.zarr",
        start=STAGES + "/epoch_1.zarr",
    output:
        fit=directory(STAGES + "/half_{half}.zarr"),
    log:
        LOGS + "/half_{half}.log",
    wildcard_constraints:
        half="1|2",
    conda:
        ENVIRONMENT
    threads: ESTIMATES.threads
    resources:
        mem_mb=memory(1500, per_megavoxel=80),
        runtime=refit_minutes,
        gpu=gpus,
    params:
        job=job("half", "plan", "solver", "seed", "device", half=lambda _, wildcards: int(wildcards.half)),
    script:
        "../scripts/half.py"


rule leave_one_out:
    input:
        experiment=STAGES + "/experiment.zarr",
        geometry=STAGES + "/geometry.zarr",
        start=STAGES + "/epoch_1.zarr",
        fit=last_epoch,
        reconstruction=RECONSTRUCTION,
    output:
        left_out=directory(STAGES + "/leave_one_out.zarr"),
    log:
        LOGS + "/leave_one_out.log",
    conda:
        ENVIRONMENT
    threads: ESTIMATES.threads
    resources:
        mem_mb=memory(1500, per_megavoxel=80),
        runtime=leave_one_out_minutes,
        gpu=gpus,
    params:
        job=job("leave_one_out", "plan", "solver", "seed", "device"),
    script:
        "../scripts/leave_one_out.py"


rule patterns:
    input:
        experiment=STAGES + "/experiment.zarr",
        fit=last_epoch,
    output:
        patterns=directory(STAGES + "/patterns.zarr"),
    log:
        LOGS + "/patterns.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1500, per_megavoxel=60),
        runtime=minutes(5, per_megavoxel=0.1),
    params:
        job=job("patterns"),
    script:
        "../scripts/patterns.py"


rule compare:
    input:
        truth=STAGES + "/truth.zarr",
        reconstruction=RECONSTRUCTION,
    output:
        comparison=directory(STAGES + "/comparison.zarr"),
    log:
        LOGS + "/compare.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1000, per_megavoxel=40),
        runtime=minutes(5, per_megavoxel=0.1),
    params:
        job=job("compare"),
    script:
        "../scripts/compare.py"


rule uncertainty:
    input:
        reconstruction=RECONSTRUCTION,
        halves=[STAGES + "/half_1.zarr", STAGES + "/half_2.zarr"],
        patterns=STAGES + "/patterns.zarr",
    output:
        uncertainty=directory(STAGES + "/uncertainty.zarr"),
    log:
        LOGS + "/uncertainty.log",
    group:
        "report"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1000, per_megavoxel=40),
        runtime=minutes(5, per_megavoxel=0.1),
    params:
        job=job("uncertainty"),
    script:
        "../scripts/uncertainty.py"


rule summary:
    input:
        unpack(optional_stores),
        experiment=STAGES + "/experiment.zarr",
        geometry=STAGES + "/geometry.zarr",
        fit=last_epoch,
        reconstruction=RECONSTRUCTION,
        uncertainty=STAGES + "/uncertainty.zarr",
    output:
        summary=report(
            RESULTS + "/summary.json",
            caption="../report/summary.rst",
            category="{sample}",
            labels={"result": "summary"},
        ),
    log:
        LOGS + "/summary.log",
    group:
        "report"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1000, per_megavoxel=40),
        runtime=minutes(5, per_megavoxel=0.1),
    params:
        job=job("summary", "analysis"),
    script:
        "../scripts/summary.py"


rule export:
    input:
        reconstruction=RECONSTRUCTION,
        uncertainty=STAGES + "/uncertainty.zarr",
    output:
        hdf5=RESULTS + "/exports/reconstruction.h5",
        image=RESULTS + "/exports/reconstruction.vti",
        lines=RESULTS + "/exports/dislocations.vtp",
    log:
        LOGS + "/export.log",
    group:
        "report"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1000, per_megavoxel=40),
        runtime=minutes(5, per_megavoxel=0.1),
    params:
        job=job("export"),
    script:
        "../scripts/export.py"
