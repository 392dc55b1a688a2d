"""The paper's samples and figures by name, as the workflow needs them while it plans."""

from collections.abc import Container, Mapping
from pathlib import Path
from typing import Any

from ..config.load import read_config, validate
from ..config.paper import Paper
from ..config.sample import Sample

CRYSTALS = ("gold", "screws", "perfect-screws", "sic")
PHASED = ("gold", "screws")  # the crystals that conventional phase retrieval is tried on
SHARED_SETTINGS = ("seed", "device", "search", "solver", "analysis")

_GOLD_SUBJECTS = ("density", "displacement", "metrics", "diffraction", "phase_retrieval")
_SIC_SUBJECTS = ("loss", "density", "displacement", "isosurfaces", "diffraction")
CRYSTAL_FIGURES = (
    *(f"{crystal}_{subject}" for crystal in PHASED for subject in _GOLD_SUBJECTS),
    *(f"sic_{subject}" for subject in _SIC_SUBJECTS),
)
SKETCHES = (
    "geometry",
    "activation",
    "bulk_resampling",
    "shear_resampling",
    "rotation_resampling",
    "orthogonality",
    "exaggerated_resampling",
    "fourier_against_linear",
)
FIGURES = (*SKETCHES[:2], *CRYSTAL_FIGURES, *SKETCHES[2:])
"""In the paper's order."""


def sample_names(paper: Paper, listed: Container[str] = ()) -> dict[str, str]:
    """By crystal. The published plans have folders of their own, so that switching back loses nothing.

    A sample that the user has `listed` under a plain name serves for both.
    """
    suffix = "-published" * (paper.plans == "published")
    return {crystal: f"paper-{crystal}" + suffix * (f"paper-{crystal}" not in listed) for crystal in CRYSTALS}


def paper_samples(file: Path, paper: Paper, config: Mapping[str, Any]) -> dict[str, Sample]:
    """The samples of `file`, with the chosen plans, the authors' files and the user's shared settings."""
    given, samples = read_config(file)["samples"], {}
    for crystal, name in sample_names(paper).items():
        sample = given[f"paper-{crystal}"]
        if paper.plans == "fast":
            del sample["plan"]
        if prepared := getattr(paper, crystal, None):
            kept = {key: sample[key] for key in sample.keys() - {"simulated", "lattice", "orientation"}}
            sample = kept | {"prepared": prepared}
            if crystal == "sic":  # it was measured, which `auto` cannot tell from a prepared file
                own = {key: value for key, value in config.get("solver", {}).items() if value != "auto"}
                sample["solver"] = {"fit_offsets": True, "fit_beam": True} | own
        samples[name] = sample
    shared = {key: config[key] for key in SHARED_SETTINGS if key in config}
    return validate(shared | {"samples": samples}, file).samples
