from mrbcdi.pipeline.crops import crop_memory_mb, crop_settings, raw_scans, simulated_files


rule simulate_raw:
    input:
        PLANNER.first,
    output:
        files=directory(simulated_files("{sample}")),
        truth=directory(f"{STAGES}/truth.zarr"),
    log:
        f"{LOGS}/simulate.log",
    wildcard_constraints:
        sample=samples_with("simulated_raw"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(3000, per_megavoxel=40),
        runtime=minutes(15, per_megavoxel=0.2),
    params:
        job=job("simulate_raw", "simulated", "lattice", "orientation", material=material),
    script:
        "../scripts/simulate_raw.py"


rule crop_scan:
    input:
        PLANNER.first,
        lambda wildcards: simulated_files(wildcards.sample) if SAMPLES[wildcards.sample].simulated else [],
    output:
        crop=directory(f"{STAGES}/crops/{{scan}}.zarr"),
    log:
        f"{LOGS}/crop_{{scan}}.log",
    wildcard_constraints:
        sample=samples_with("measured", "simulated_raw"),
        scan=r"[^/]+",
    priority: lambda wildcards: READING if reference_of(wildcards) else PREPARING
    group:
        lambda wildcards: "prepare" if wildcards.sample in PLANNER.references else None
    conda:
        ENVIRONMENT
    resources:
        mem_mb=lambda wildcards, attempt: attempt
        * crop_memory_mb(SAMPLES[wildcards.sample], wildcards.sample, wildcards.scan),
        runtime=minutes(15),
    params:
        job=job("crop_scan", raw=lambda sample, w: crop_settings(sample, w.sample, w.scan), data=PLANNER.data),
    script:
        "../scripts/crop_scan.py"


rule orient:
    input:
        crops=lambda wildcards: expand(
            f"{STAGES}/crops/{{scan}}.zarr",
            sample=wildcards.sample,
            scan=[scan.label for scan in raw_scans(SAMPLES[wildcards.sample], wildcards.sample).scans],
        ),
    output:
        experiment=directory(f"{STAGES}/experiment.zarr"),
    log:
        f"{LOGS}/orient.log",
    wildcard_constraints:
        sample=samples_with("measured", "simulated_raw"),
    priority: PREPARING
    group:
        "prepare"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(500, per_megavoxel=15),
        runtime=minutes(5, per_megavoxel=0.05),
    params:
        job=job(
            "orient",
            "lattice",
            material=material,
            # A simulated sample's orientation is the truth, so it is no first guess.
            orientation=lambda sample, _: sample.measured and sample.orientation,
            simulated_files=lambda sample, _: bool(sample.simulated),
            beamline=lambda sample, w: raw_scans(sample, w.sample).beamline,
            refine=lambda sample, w: raw_scans(sample, w.sample).refine,
            hkl=lambda sample, w: [[scan.label, scan.hkl] for scan in raw_scans(sample, w.sample).scans],
        ),
    script:
        "../scripts/orient.py"
