from mrbcdi.measured.jobs import crop_job, crop_memory_mb


rule crop_scan:
    output:
        crop=directory(f"{STAGES}/crops/{{scan}}.zarr"),
    log:
        f"{LOGS}/crop_{{scan}}.log",
    wildcard_constraints:
        sample=samples_with("measured"),
        scan=r"[^/]+",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=lambda wildcards, attempt: attempt * crop_memory_mb(SAMPLES[wildcards.sample], wildcards.scan),
        runtime=minutes(15),
    params:
        job=job("crop_scan", raw=lambda sample, wildcards: crop_job(sample, wildcards.scan)),
    script:
        "../scripts/crop_scan.py"


rule orient:
    input:
        crops=lambda wildcards: expand(
            f"{STAGES}/crops/{{scan}}.zarr",
            sample=wildcards.sample,
            scan=[scan.label for scan in SAMPLES[wildcards.sample].measured.scans],
        ),
    output:
        experiment=directory(f"{STAGES}/experiment.zarr"),
    log:
        f"{LOGS}/orient.log",
    wildcard_constraints:
        sample=samples_with("measured"),
    group:
        "prepare"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(500, per_megavoxel=15),
        runtime=minutes(5, per_megavoxel=0.05),
    params:
        job=job(
            "orient",
            "lattice",
            "orientation",
            beamline=lambda sample, _: sample.measured.beamline,
            refine=lambda sample, _: sample.measured.refine,
            hkl=lambda sample, _: [[scan.label, scan.hkl] for scan in sample.measured.scans],
        ),
    script:
        "../scripts/orient.py"
