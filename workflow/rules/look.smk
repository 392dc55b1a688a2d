from mrbcdi.config.entries import scan_entries


rule look:
    input:
        expand(f"{RESULTS}/look.html", sample=PLANNER.listed),


rule look_scan:
    input:
        PLANNER.first,
        lambda wildcards: simulated_files(wildcards.sample) if SAMPLES[wildcards.sample].simulated else [],
    output:
        look=directory(f"{STAGES}/looks/{{scan}}.zarr"),
    log:
        f"{LOGS}/look_{{scan}}.log",
    wildcard_constraints:
        sample=samples_with("measured", "simulated_raw"),
        scan=r"[^/]+",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=lambda wildcards, attempt: attempt
        * crop_memory_mb(SAMPLES[wildcards.sample], wildcards.sample, wildcards.scan),
        runtime=minutes(15),
    params:
        job=job(
            "look_scan",
            raw=lambda sample, w: crop_settings(sample, w.sample, w.scan),
            scans=lambda sample, w: len(raw_scans(sample, w.sample).scans),
            data=PLANNER.data,
        ),
    script:
        "../scripts/look_scan.py"


rule look_page:
    input:
        unpack(looked_at),
    output:
        page=f"{RESULTS}/look.html",
    log:
        f"{LOGS}/look.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(1000, per_megavoxel=30),
        runtime=minutes(5),
    params:
        job=job("look_page", entries=lambda sample, _: scan_entries(sample.measured)),
    script:
        "../scripts/look_page.py"
