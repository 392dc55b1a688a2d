SERIES = "results/{series}"


rule series:
    input:
        PLANNER.first,
        reconstructions=of_states(RECONSTRUCTION),
        uncertainties=of_states(f"{STAGES}/uncertainty.zarr"),
        surfaces=of_states(f"{STAGES}/surface.zarr"),
    output:
        series=directory(f"{SERIES}/series.zarr"),
    log:
        f"{SERIES}/logs/series.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=series_memory,
        runtime=15,
    params:
        job=job("series", states=lambda _, wildcards: PLANNER.series[wildcards.series]),
    script:
        "../scripts/series.py"


rule series_report:
    input:
        series=f"{SERIES}/series.zarr",
    output:
        page=f"{SERIES}/report.html",
        summary=f"{SERIES}/summary.json",
        tables=[f"{SERIES}/tables/{name}.csv" for name in ("states", "tracks", "dislocations")],
        figures=[f"{SERIES}/figures/{name}.png" for name in ("tracks", "change")],
        pdfs=[f"{SERIES}/figures/{name}.pdf" for name in ("tracks", "change")],
    log:
        f"{SERIES}/logs/series_report.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=series_memory,
        runtime=10,
    params:
        job=job("series_report"),
    script:
        "../scripts/series_report.py"
