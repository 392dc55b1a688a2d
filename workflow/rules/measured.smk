import math

from mrbcdi.measured.fingerprint import fingerprint


def raw_scan(sample, wildcards):
    return sample.measured.completed(sample.measured.labelled(wildcards.scan), sample.crop)


def crop_memory(wildcards, attempt):
    window = raw_scan(SAMPLES[wildcards.sample], wildcards).crop
    return attempt * (1000 + 30 * math.prod(window.shape) // 10**6)


rule crop_scan:
    output:
        crop=directory(STAGES + "/crops/{scan}.zarr"),
    log:
        LOGS + "/crop_{scan}.log",
    wildcard_constraints:
        sample=samples_with("measured"),
        scan=r"[^/]+",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=crop_memory,
        runtime=minutes(15),
    params:
        job=job(
            "crop_scan",
            beamline=lambda sample, _: sample.measured.beamline,
            scan=lambda sample, wildcards: raw_scan(sample, wildcards).model_dump(exclude={"hkl"}),
            data=lambda sample, wildcards: fingerprint(
                raw_scan(sample, wildcards), sample.measured.beamline
            ),
        ),
    script:
        "../scripts/crop_scan.py"


rule orient:
    input:
        crops=lambda wildcards: expand(
            STAGES + "/crops/{scan}.zarr",
            sample=wildcards.sample,
            scan=[scan.label for scan in SAMPLES[wildcards.sample].measured.scans],
        ),
    output:
        experiment=directory(STAGES + "/experiment.zarr"),
    log:
        LOGS + "/orient.log",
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
