from types import SimpleNamespace

from mrbcdi.pipeline.resources import scan_voxels

FIGURES = ("displacement", "surface", "strain", "rotation", "errors", "resolution", "patterns", "convergence")


def refit_minutes(wildcards, attempt):
    """The time for the epochs after the search."""
    epochs = len(SAMPLES[wildcards.sample].plan)
    later = (SimpleNamespace(sample=wildcards.sample, epoch=n) for n in range(min(2, epochs), epochs + 1))
    return sum(ESTIMATES.epoch_minutes(epoch, attempt) for epoch in later)


def leave_one_out_minutes(wildcards, attempt):
    return refit_minutes(wildcards, attempt) * len(scan_voxels(SAMPLES[wildcards.sample]))


def optional_stores(wildcards):
    """The analyses that only some samples have."""
    sample, stores = SAMPLES[wildcards.sample], {}
    if sample.simulated:
        stores["comparison"] = f"results/{wildcards.sample}/stages/comparison.zarr"
    if sample.analysis.leave_one_out:
        stores["left_out"] = f"results/{wildcards.sample}/stages/leave_one_out.zarr"
    return stores


def report_outputs():
    exports = ["exports/reconstruction.h5", "exports/reconstruction.vti", "exports/dislocations.vtp"]
    phased = [name for name in PLANNER.listed if SAMPLES[name].analysis.phase_retrieval]
    return [
        *expand(f"{RESULTS}/{{file}}", sample=PLANNER.listed, file=["report.html", "summary.json", *exports]),
        *expand(f"{RESULTS}/figures/phase_retrieval.png", sample=phased),
    ]
