rule simulate:
    input:
        PLANNER.first,
    output:
        experiment=directory(f"{STAGES}/loaded.zarr"),
        truth=directory(f"{STAGES}/truth.zarr"),
    log:
        f"{LOGS}/simulate.log",
    wildcard_constraints:
        sample=samples_with("simulated"),
    priority: READING
    group:
        "prepare"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(1500, per_megavoxel=40),
        runtime=minutes(10, per_megavoxel=0.2),
    params:
        job=job("simulate", "simulated", "lattice", "orientation", material=material),
    script:
        "../scripts/simulate.py"


rule load:
    input:
        PLANNER.first,
    output:
        experiment=directory(f"{STAGES}/loaded.zarr"),
    log:
        f"{LOGS}/load.log",
    wildcard_constraints:
        sample=samples_with("prepared"),
    priority: READING
    group:
        "prepare"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(500, per_megavoxel=30),
        runtime=minutes(5, per_megavoxel=0.05),
    params:
        job=job("load", "prepared", data=PLANNER.data),
    script:
        "../scripts/load.py"


rule crop:
    input:
        experiment=f"{STAGES}/loaded.zarr",
    output:
        experiment=directory(f"{STAGES}/experiment.zarr"),
    log:
        f"{LOGS}/crop.log",
    wildcard_constraints:
        sample=samples_with("simulated", "prepared"),
    priority: PREPARING
    group:
        "prepare"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(500, per_megavoxel=30),
        runtime=minutes(5, per_megavoxel=0.05),
    params:
        job=job("crop", "crop", material=material),
    script:
        "../scripts/crop.py"


rule geometry:
    input:
        experiment=f"{STAGES}/experiment.zarr",
        reference=lambda w: [f"results/{reference_of(w)}/stages/geometry.zarr"] * bool(reference_of(w)),
    output:
        geometry=directory(f"{STAGES}/geometry.zarr"),
    log:
        f"{LOGS}/geometry.log",
    priority: PREPARING
    group:
        lambda wildcards: "finish" if reference_of(wildcards) else "prepare"
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        mem_mb=memory(500, per_megavoxel=40),
        runtime=minutes(5, per_megavoxel=0.05),
    params:
        job=job("geometry", "grid"),
    script:
        "../scripts/geometry.py"
