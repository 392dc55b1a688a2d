from mrbcdi.pipeline.checksum import file_stamp


rule simulate:
    output:
        experiment=directory(STAGES + "/loaded.zarr"),
        truth=directory(STAGES + "/truth.zarr"),
    log:
        LOGS + "/simulate.log",
    wildcard_constraints:
        sample=samples_with("simulated"),
    group:
        "prepare"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1500, per_megavoxel=40),
        runtime=minutes(10, per_megavoxel=0.2),
    params:
        job=job("simulate", "simulated", "lattice", "orientation"),
    script:
        "../scripts/simulate.py"


rule load:
    input:
        scans=lambda wildcards: SAMPLES[wildcards.sample].prepared.path,
    output:
        experiment=directory(STAGES + "/loaded.zarr"),
    log:
        LOGS + "/load.log",
    wildcard_constraints:
        sample=samples_with("prepared"),
    group:
        "prepare"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(500, per_megavoxel=30),
        runtime=minutes(5, per_megavoxel=0.05),
    params:
        job=job("load", "prepared", file=lambda sample, _: file_stamp(sample.prepared.path)),
    script:
        "../scripts/load.py"


rule crop:
    input:
        experiment=STAGES + "/loaded.zarr",
    output:
        experiment=directory(STAGES + "/experiment.zarr"),
    log:
        LOGS + "/crop.log",
    wildcard_constraints:
        sample=samples_with("simulated", "prepared"),
    group:
        "prepare"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(500, per_megavoxel=30),
        runtime=minutes(5, per_megavoxel=0.05),
    params:
        job=job("crop", "crop"),
    script:
        "../scripts/crop.py"


rule geometry:
    input:
        experiment=STAGES + "/experiment.zarr",
    output:
        geometry=directory(STAGES + "/geometry.zarr"),
    log:
        LOGS + "/geometry.log",
    group:
        "prepare"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(500, per_megavoxel=40),
        runtime=minutes(5, per_megavoxel=0.05),
    params:
        job=job("geometry", "grid"),
    script:
        "../scripts/geometry.py"
