from mrbcdi.pipeline.outdated import WHOLE_OVERVIEW

SERIES = "results/{series}"


rule follow:
    input:
        experiment=f"{STAGES}/experiment.zarr",
        geometry=f"{STAGES}/geometry.zarr",
        reference=lambda wildcards: planned_fit(PLANNER.references[wildcards.sample]),
    output:
        fit=directory(f"{STAGES}/followed.zarr"),
    log:
        f"{LOGS}/follow.log",
    wildcard_constraints:
        sample=PLANNER.one_of(PLANNER.references),
    priority: FITTING
    group:
        "finish"
    conda:
        ENVIRONMENT
    threads: ESTIMATES.refit_threads
    resources:
        mem_mb=ESTIMATES.fit_memory,
        runtime=ESTIMATES.follow_minutes,
        gpu=gpus,
    params:
        job=job("follow", "plan", "search", "solver", "seed", "device", "substrate"),
    script:
        "../scripts/follow.py"


rule follow_half:
    input:
        experiment=f"{STAGES}/experiment.zarr",
        geometry=f"{STAGES}/geometry.zarr",
        reference=lambda w: f"results/{PLANNER.references[w.sample]}/stages/half_{w.half}.zarr",
        fit=f"{STAGES}/followed.zarr",
    output:
        fit=directory(f"{STAGES}/followed_half_{{half}}.zarr"),
    log:
        f"{LOGS}/follow_half_{{half}}.log",
    wildcard_constraints:
        sample=PLANNER.one_of(PLANNER.references),
        half="1|2",
    group:
        with_report
    conda:
        ENVIRONMENT
    threads: ESTIMATES.refit_threads
    resources:
        mem_mb=ESTIMATES.fit_memory,
        runtime=ESTIMATES.follow_minutes,
        gpu=gpus,
    params:
        job=job("follow_half", "plan", "search", "solver", "seed", "device", half=lambda _, w: int(w.half)),
    script:
        "../scripts/follow_half.py"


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
        mem_mb=ESTIMATES.series_memory,
        runtime=ESTIMATES.series_minutes,
    params:
        job=job(
            "series",
            states=lambda _, wildcards: PLANNER.series[wildcards.series],
            axis=lambda _, wildcards: PLANNER.courses[wildcards.series].axis,
        ),
    script:
        "../scripts/series.py"


rule series_report:
    input:
        series=f"{SERIES}/series.zarr",
        shown=lambda wildcards: PLANNER.shown(PLANNER.series[wildcards.series]),
    output:
        page=f"{SERIES}/report.html",
        summary=f"{SERIES}/summary.json",
        tables=[f"{SERIES}/tables/{name}.csv" for name in ("states", "tracks", "dislocations")],
        figures=[
            f"{SERIES}/figures/{name}.{kind}" for name in ("tracks", "change") for kind in ("png", "pdf")
        ],
    log:
        f"{SERIES}/logs/series_report.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=ESTIMATES.series_memory,
        runtime=ESTIMATES.series_minutes,
    params:
        job=job("series_report"),
    script:
        "../scripts/series_report.py"


rule overview:
    input:
        PLANNER.listed_in_overview,
    output:
        page="results/index.html",
        table="results/samples.csv",
        whole=f"results/{WHOLE_OVERVIEW}",
    log:
        "results/.logs/overview.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=10 + len(PLANNER.listed) // 20,
    params:
        job=job("overview", samples=lambda *_: PLANNER.listed, series=lambda *_: PLANNER.series),
    script:
        "../scripts/overview.py"
