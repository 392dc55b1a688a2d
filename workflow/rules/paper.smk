include: "paper_common.smk"


rule study:
    input:
        experiment=f"{STAGES}/experiment.zarr",
        geometry=f"{STAGES}/geometry.zarr",
        fit=last_epoch,
        reconstruction=RECONSTRUCTION,
        truth=lambda wildcards: if_simulated(wildcards.sample, "truth"),
        comparison=lambda wildcards: if_simulated(wildcards.sample, "comparison"),
    output:
        study=directory(f"{STAGES}/study.zarr"),
    log:
        f"{LOGS}/study.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(1500, per_megavoxel=60),
        runtime=minutes(5, per_megavoxel=0.1),
    params:
        job=job("study"),
    script:
        "../scripts/study.py"


rule paper_figure:
    input:
        unpack(crystal_figure_input),
    output:
        multiext(f"{PAPER}/figures/{{figure}}", ".png", ".pdf"),
    log:
        f"{PAPER}/logs/figure_{{figure}}.log",
    wildcard_constraints:
        figure="|".join(catalogue.CRYSTAL_FIGURES),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1500,
        runtime=5,
    params:
        job=job("paper_figure"),
    script:
        "../scripts/paper_figure.py"


rule paper_sketch:
    output:
        multiext(f"{PAPER}/figures/{{figure}}", ".png", ".pdf"),
    log:
        f"{PAPER}/logs/figure_{{figure}}.log",
    wildcard_constraints:
        figure="|".join(catalogue.SKETCHES),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1500,
        runtime=5,
    params:
        job=job("paper_sketch"),
    script:
        "../scripts/paper_sketch.py"


rule paper_page:
    input:
        figures=expand(f"{PAPER}/figures/{{figure}}.png", figure=catalogue.FIGURES),
        studies=[paper_store(crystal, "study") for crystal in PAPER_SAMPLES],
        retrievals=[paper_store(crystal, "phase_retrieval") for crystal in catalogue.PHASED],
        truths=[if_simulated(name, "truth") for name in PAPER_SAMPLES.values()],
    output:
        page=f"{PAPER}/index.html",
    log:
        f"{PAPER}/logs/index.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1500,
        runtime=5,
    params:
        job=job("paper_page", crystals=paper_jobs),
    script:
        "../scripts/paper_page.py"
