FIGURES = (
    "displacement",
    "surface",
    "strain",
    "rotation",
    "errors",
    "resolution",
    "flattening",
    "patterns",
    "frames",
    "convergence",
)


def findings(wildcards):
    """The stores of `report.findings.Findings` that the sample has."""
    sample = SAMPLES[wildcards.sample]
    names = ["experiment", "geometry", "patterns", "uncertainty", "flattening"]
    names += ["comparison"] * bool(sample.simulated) + ["leave_one_out"] * sample.analysis.leave_one_out
    stores = {name: f"{STAGES}/{name}.zarr" for name in names}
    return stores | {"reconstruction": RECONSTRUCTION, "fit": last_epoch(wildcards)}


def report_outputs():
    exports = ["exports/reconstruction.h5", "exports/reconstruction.vti", "exports/dislocations.vtp"]
    phased = [name for name in PLANNER.listed if SAMPLES[name].analysis.phase_retrieval]
    return [
        *expand(f"{RESULTS}/{{file}}", sample=PLANNER.listed, file=["report.html", "summary.json", *exports]),
        *expand(f"{RESULTS}/figures/phase_retrieval.png", sample=phased),
    ]
