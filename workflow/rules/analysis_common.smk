FIGURES = (  # the slowest first, so that the processes that draw them end together
    "surface",
    "surface_strain",
    "projections",
    "patterns",
    "frames",
    "residual",
    "convergence",
    "stress",
    "facets",
    "reflection",
    "displacement",
    "rotation",
    "strain",
    "resolution",
    "errors",
    "histograms",
    "depth",
    "flattening",
    "conventional",
)
TABLES = ("facets", "parts", "shells", "dislocations", "faults", "domains", "inclusions", "voids", "scans")
EXPORTS = ("reconstruction.h5", "reconstruction.vti", "reconstruction.cxi", "dislocations.vtp")
MESHES = ("surface.vtp", "surface.ply", "surface.stl")


def findings(wildcards):
    """The stores of `report.findings.Findings` that the sample has."""
    sample = SAMPLES[wildcards.sample]
    names = ["experiment", "geometry", "patterns", "uncertainty", "flattening", "surface", "stress"]
    names += ["comparison"] * bool(sample.simulated) + ["leave_one_out"] * sample.analysis.leave_one_out
    stores = {name: f"{STAGES}/{name}.zarr" for name in names}
    return stores | {"reconstruction": RECONSTRUCTION, "fit": last_epoch(wildcards)}


def retrieval(wildcards):
    return [f"{STAGES}/phase_retrieval.zarr"] * bool(SAMPLES[wildcards.sample].analysis.phase_retrieval)


def looked_at(wildcards):
    """A sample's raw scans, or else its counts."""
    sample = SAMPLES[wildcards.sample]
    if sample.source in ("simulated", "prepared"):
        return {"looks": [], "experiment": [f"{STAGES}/experiment.zarr"]}
    scans = raw_scans(sample, wildcards.sample).scans
    return {"looks": [f"{STAGES}/looks/{scan.label}.zarr" for scan in scans], "experiment": []}


def own_start(wildcards):
    """The start that has this half's number, if there are so many."""
    return [f"results/{wildcards.sample}/stages/start_{wildcards.half}.zarr"] * (
        int(wildcards.half) in SAMPLES[wildcards.sample].starts
    )


def of_states(path):
    """An input function for a series: that path of each of its states."""
    return lambda wildcards: expand(path, sample=PLANNER.series[wildcards.series])


def report_outputs():
    """Each file takes time to plan, so of a job's files only one is asked for, and any that has gone."""
    ends = ["report.html", f"exports/{EXPORTS[0]}", f"exports/{MESHES[0]}", f"tables/{TABLES[0]}.csv"]
    files = ["methods.txt", "summary.json", *(f"exports/{name}" for name in EXPORTS + MESHES)]
    files += [f"tables/{name}.csv" for name in TABLES]
    files += [f"figures/{name}.{kind}" for name in FIGURES for kind in ("png", "pdf")]
    made = expand(f"{RESULTS}/{{file}}", sample=sorted(set(PLANNER.listed) - PLANNER.new), file=files)
    phased = [name for name in PLANNER.listed if SAMPLES[name].analysis.phase_retrieval]
    return [
        *expand(f"{RESULTS}/{{file}}", sample=PLANNER.listed, file=ends),
        *(path for path in made if not Path(path).exists()),
        *expand("results/{series}/{file}", series=PLANNER.series, file=["series.zarr", "report.html"]),
        *expand(f"{RESULTS}/figures/phase_retrieval.png", sample=phased),
    ]
