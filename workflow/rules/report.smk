FIGURES = ("displacement", "surface", "strain", "rotation", "errors", "resolution", "patterns", "convergence")


def report_outputs():
    exports = ["exports/reconstruction.h5", "exports/reconstruction.vti", "exports/dislocations.vtp"]
    return expand(RESULTS + "/{file}", sample=SAMPLES, file=["report.html", "summary.json", *exports])


rule figures:
    input:
        unpack(optional_stores),
        reconstruction=RECONSTRUCTION,
        fit=last_epoch,
        patterns=STAGES + "/patterns.zarr",
        uncertainty=STAGES + "/uncertainty.zarr",
        summary=RESULTS + "/summary.json",
    output:
        **{
            name: report(
                RESULTS + f"/figures/{name}.png",
                caption=f"../report/{name}.rst",
                category="{sample}",
                labels={"result": name},
            )
            for name in FIGURES
        },
    log:
        LOGS + "/figures.log",
    group:
        "report"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1000, per_megavoxel=40),
        runtime=minutes(5, per_megavoxel=0.1),
    params:
        job=job("figures", "report"),
    script:
        "../scripts/figures.py"


rule page:
    input:
        experiment=STAGES + "/experiment.zarr",
        reconstruction=RECONSTRUCTION,
        summary=RESULTS + "/summary.json",
        figures=[RESULTS + f"/figures/{name}.png" for name in FIGURES],
    output:
        page=report(
            RESULTS + "/report.html",
            caption="../report/page.rst",
            category="{sample}",
            labels={"result": "report"},
        ),
    log:
        LOGS + "/page.log",
    group:
        "report"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(500),
        runtime=minutes(5),
    params:
        job=job("page", sample=lambda sample, _: sample.model_dump(mode="json", exclude_none=True)),
    script:
        "../scripts/page.py"
