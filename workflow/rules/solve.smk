rule earlier:
    input:
        PLANNER.earlier,
        experiment=f"{STAGES}/experiment.zarr",
        geometry=f"{STAGES}/geometry.zarr",
    output:
        fit=directory(f"{STAGES}/earlier.zarr"),
    log:
        f"{LOGS}/earlier.log",
    priority: FITTING
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(2000, per_megavoxel=40),
        runtime=minutes(5, per_megavoxel=0.1),
    params:
        job=job("earlier", start_from=PLANNER.start_from),
    script:
        "../scripts/earlier.py"


rule start:
    input:
        experiment=f"{STAGES}/experiment.zarr",
        geometry=f"{STAGES}/geometry.zarr",
        earlier=earlier_start,
    output:
        fit=directory(f"{STAGES}/start_{{start}}.zarr"),
    log:
        f"{LOGS}/start_{{start}}.log",
    wildcard_constraints:
        start=r"[1-9]\d*",
    priority: FITTING
    conda:
        ENVIRONMENT
    threads: ESTIMATES.search_threads
    resources:
        mem_mb=ESTIMATES.fit_memory,
        runtime=ESTIMATES.search_minutes,
        gpu=gpus,
    params:
        job=job(
            "start",
            "solver",
            "seed",
            "device",
            plan=lambda sample, _: sample.plan[:1],
            attempts=lambda sample, _: sample.search.attempts,
            start=lambda _, wildcards: int(wildcards.start),
        ),
    script:
        "../scripts/start.py"


rule keep_best:
    input:
        experiment=f"{STAGES}/experiment.zarr",
        fits=lambda wildcards: expand(
            f"{STAGES}/start_{{start}}.zarr",
            sample=wildcards.sample,
            start=SAMPLES[wildcards.sample].starts,
        ),
    output:
        fit=directory(f"{STAGES}/epoch_1.zarr"),
    log:
        f"{LOGS}/keep_best.log",
    priority: FITTING
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(500, per_megavoxel=20),
        runtime=minutes(5, per_megavoxel=0.05),
    params:
        job=job("keep_best", "seed"),
    script:
        "../scripts/keep_best.py"


rule epoch:
    input:
        experiment=f"{STAGES}/experiment.zarr",
        geometry=f"{STAGES}/geometry.zarr",
        fit=lambda wildcards: f"{STAGES}/epoch_{int(wildcards.epoch) - 1}.zarr",
    output:
        fit=directory(f"{STAGES}/epoch_{{epoch}}.zarr"),
    log:
        f"{LOGS}/epoch_{{epoch}}.log",
    wildcard_constraints:
        epoch=r"[2-9]|[1-9]\d",
    priority: FITTING
    conda:
        ENVIRONMENT
    threads: ESTIMATES.threads
    resources:
        mem_mb=ESTIMATES.fit_memory,
        runtime=ESTIMATES.epoch_minutes,
        gpu=gpus,
    params:
        job=job(
            "epoch",
            "solver",
            "seed",
            "device",
            "substrate",
            plan=lambda sample, wildcards: sample.plan[: int(wildcards.epoch)],
        ),
    script:
        "../scripts/epoch.py"
