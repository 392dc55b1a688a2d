include: "look.smk"


rule figures:
    input:
        unpack(findings),
        retrieval=retrieval,
    output:
        **{
            name: report(
                f"{RESULTS}/figures/{name}.png",
                caption=f"../report/{name}.rst",
                category="{sample}",
                labels={"result": name},
            )
            for name in FIGURES
        },
        pdfs=[f"{RESULTS}/figures/{name}.pdf" for name in FIGURES],
    log:
        f"{LOGS}/figures.log",
    group:
        "report"
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        mem_mb=ESTIMATES.figure_memory,
        runtime=minutes(5, per_megavoxel=0.1),
    params:
        job=job("figures", "report"),
    script:
        "../scripts/figures.py"


rule retrieval_figure:
    input:
        retrieval=f"{STAGES}/phase_retrieval.zarr",
    output:
        figure=f"{RESULTS}/figures/phase_retrieval.png",
    log:
        f"{LOGS}/retrieval_figure.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(1000),
        runtime=minutes(5),
    params:
        job=job("retrieval_figure", dpi=lambda sample, _: sample.report.dpi),
    script:
        "../scripts/retrieval_figure.py"


rule page:
    input:
        experiment=f"{STAGES}/experiment.zarr",
        reconstruction=RECONSTRUCTION,
        uncertainty=f"{STAGES}/uncertainty.zarr",
        stress=f"{STAGES}/stress.zarr",
        surface=f"{STAGES}/surface.zarr",
        summary=f"{RESULTS}/summary.json",
        figures=[f"{RESULTS}/figures/{name}.png" for name in FIGURES],
        pdfs=[f"{RESULTS}/figures/{name}.pdf" for name in FIGURES],
    output:
        page=report(
            f"{RESULTS}/report.html",
            caption="../report/page.rst",
            category="{sample}",
            labels={"result": "report"},
        ),
        methods=f"{RESULTS}/methods.txt",
    log:
        f"{LOGS}/page.log",
    group:
        "report"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(1000, per_megavoxel=40),
        runtime=minutes(5, per_megavoxel=0.1),
    params:
        job=job("page", sample=lambda sample, _: sample.model_dump(exclude_none=True)),
    script:
        "../scripts/page.py"


rule mesh:
    input:
        reconstruction=RECONSTRUCTION,
        surface=f"{STAGES}/surface.zarr",
    output:
        [f"{RESULTS}/exports/{name}" for name in MESHES],
    log:
        f"{LOGS}/mesh.log",
    group:
        "report"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(1000, per_megavoxel=40),
        runtime=minutes(5, per_megavoxel=0.1),
    params:
        job=job("mesh"),
    script:
        "../scripts/mesh.py"
