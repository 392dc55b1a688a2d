include: "analysis_common.smk"


rule half:
    input:
        experiment=f"{STAGES}/experiment.zarr",
        geometry=f"{STAGES}/geometry.zarr",
        start=f"{STAGES}/epoch_1.zarr",
        own=own_start,
        earlier=earlier_start,
        fit=lambda wildcards: planned_fit(wildcards.sample),
    output:
        fit=directory(f"{STAGES}/half_{{half}}.zarr"),
    log:
        f"{LOGS}/half_{{half}}.log",
    wildcard_constraints:
        half="1|2",
    priority: 1  # most of the report waits for the halves
    conda:
        ENVIRONMENT
    threads: ESTIMATES.refit_threads
    resources:
        mem_mb=ESTIMATES.fit_memory,
        runtime=ESTIMATES.half_minutes,
        gpu=gpus,
    params:
        job=job(
            "half",
            "plan",
            "search",
            "solver",
            "seed",
            "device",
            half=lambda _, wildcards: int(wildcards.half),
        ),
    script:
        "../scripts/half.py"


rule leave_one_out:
    input:
        experiment=f"{STAGES}/experiment.zarr",
        geometry=f"{STAGES}/geometry.zarr",
        start=lambda wildcards: [f"{STAGES}/epoch_1.zarr"] * (wildcards.sample not in PLANNER.references),
        fit=last_epoch,
        reconstruction=RECONSTRUCTION,
    output:
        left_out=directory(f"{STAGES}/leave_one_out.zarr"),
    log:
        f"{LOGS}/leave_one_out.log",
    conda:
        ENVIRONMENT
    threads: ESTIMATES.threads
    resources:
        mem_mb=ESTIMATES.fit_memory,
        runtime=ESTIMATES.leave_one_out_minutes,
        gpu=gpus,
    params:
        job=job("leave_one_out", "plan", "solver", "seed", "device"),
    script:
        "../scripts/leave_one_out.py"


rule flattening:
    input:
        experiment=f"{STAGES}/experiment.zarr",
        geometry=f"{STAGES}/geometry.zarr",
        fit=last_epoch,
        reconstruction=RECONSTRUCTION,
    output:
        flattening=directory(f"{STAGES}/flattening.zarr"),
    log:
        f"{LOGS}/flattening.log",
    group:
        with_report
    conda:
        ENVIRONMENT
    threads: ESTIMATES.refit_threads
    resources:
        mem_mb=ESTIMATES.fit_memory,
        runtime=ESTIMATES.refit_minutes,
        gpu=gpus,
    params:
        job=job("flattening", "plan", "solver", "seed", "device"),
    script:
        "../scripts/flattening.py"


rule phase_retrieval:
    input:
        experiment=f"{STAGES}/experiment.zarr",
        geometry=f"{STAGES}/geometry.zarr",
    output:
        retrieval=directory(f"{STAGES}/phase_retrieval.zarr"),
    log:
        f"{LOGS}/phase_retrieval.log",
    conda:
        ENVIRONMENT
    threads: ESTIMATES.threads
    resources:
        mem_mb=ESTIMATES.fit_memory,
        runtime=ESTIMATES.retrieval_minutes,
        gpu=gpus,
    params:
        job=job(
            "phase_retrieval",
            "seed",
            "device",
            phase_retrieval=lambda sample, _: sample.analysis.retrieval,
        ),
    script:
        "../scripts/phase_retrieval.py"


rule patterns:
    input:
        experiment=f"{STAGES}/experiment.zarr",
        fit=last_epoch,
    output:
        patterns=directory(f"{STAGES}/patterns.zarr"),
    log:
        f"{LOGS}/patterns.log",
    group:
        with_report
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(1500, per_megavoxel=60),
        runtime=minutes(5, per_megavoxel=0.1),
    params:
        job=job("patterns"),
    script:
        "../scripts/patterns.py"


rule whitefields:
    input:
        experiment=f"{STAGES}/experiment.zarr",
        fit=last_epoch,
    output:
        folder=directory(f"{RESULTS}/whitefields"),
    log:
        f"{LOGS}/whitefields.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(500, per_megavoxel=20),
        runtime=minutes(5),
    params:
        job=job("whitefields"),
    script:
        "../scripts/whitefields.py"


rule compare:
    input:
        truth=f"{STAGES}/truth.zarr",
        reconstruction=RECONSTRUCTION,
    output:
        comparison=directory(f"{STAGES}/comparison.zarr"),
    log:
        f"{LOGS}/compare.log",
    group:
        with_report
    conda:
        ENVIRONMENT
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
        halves=lambda w: [
            f"{STAGES}/{'followed_' * (w.sample in PLANNER.references)}half_{n}.zarr" for n in (1, 2)
        ],
        experiment=f"{STAGES}/experiment.zarr",
        fit=last_epoch,
    output:
        uncertainty=directory(f"{STAGES}/uncertainty.zarr"),
    log:
        f"{LOGS}/uncertainty.log",
    priority: 1
    group:
        with_report
    conda:
        ENVIRONMENT
    threads: ESTIMATES.refit_threads
    resources:
        mem_mb=memory(1500, per_megavoxel=80),
        runtime=minutes(10, per_megavoxel=0.2),
        gpu=gpus,
    params:
        job=job("uncertainty", "seed", "device"),
    script:
        "../scripts/uncertainty.py"


rule surface:
    input:
        reconstruction=RECONSTRUCTION,
        uncertainty=f"{STAGES}/uncertainty.zarr",
    output:
        surface=directory(f"{STAGES}/surface.zarr"),
    log:
        f"{LOGS}/surface.log",
    priority: 1
    group:
        "report"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(1000, per_megavoxel=40),
        runtime=minutes(5, per_megavoxel=0.1),
    params:
        job=job("surface"),
    script:
        "../scripts/surface.py"


rule stress:
    input:
        reconstruction=RECONSTRUCTION,
        uncertainty=f"{STAGES}/uncertainty.zarr",
    output:
        stress=directory(f"{STAGES}/stress.zarr"),
    log:
        f"{LOGS}/stress.log",
    group:
        "report"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(1000, per_megavoxel=40),
        runtime=minutes(5, per_megavoxel=0.1),
    params:
        job=job("stress", material=material, elastic_gpa=lambda sample, _: sample.analysis.elastic_gpa),
    script:
        "../scripts/stress.py"


rule summary:
    input:
        unpack(findings),
    output:
        summary=report(
            f"{RESULTS}/summary.json",
            caption="../report/summary.rst",
            category="{sample}",
            labels={"result": "summary"},
        ),
    log:
        f"{LOGS}/summary.log",
    group:
        "report"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(1000, per_megavoxel=40),
        runtime=minutes(5, per_megavoxel=0.1),
    params:
        job=job("summary", leave_one_out=lambda sample, _: sample.analysis.leave_one_out),
    script:
        "../scripts/summary.py"


rule tables:
    input:
        summary=f"{RESULTS}/summary.json",
    output:
        **{name: f"{RESULTS}/tables/{name}.csv" for name in TABLES},
    log:
        f"{LOGS}/tables.log",
    group:
        "report"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(500),
        runtime=minutes(5),
    params:
        job=job("tables"),
    script:
        "../scripts/tables.py"


rule export:
    input:
        reconstruction=RECONSTRUCTION,
        uncertainty=f"{STAGES}/uncertainty.zarr",
        stress=f"{STAGES}/stress.zarr",
        summary=f"{RESULTS}/summary.json",
    output:
        hdf5=f"{RESULTS}/exports/reconstruction.h5",
        image=f"{RESULTS}/exports/reconstruction.vti",
        cxi=f"{RESULTS}/exports/reconstruction.cxi",
        lines=f"{RESULTS}/exports/dislocations.vtp",
    log:
        f"{LOGS}/export.log",
    group:
        "report"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(1000, per_megavoxel=40),
        runtime=minutes(5, per_megavoxel=0.1),
    params:
        job=job("export", spacings=lambda sample, _: sample.analysis.spacings),
    script:
        "../scripts/export.py"
