"""The samples that the target `paper` adds to those of the config."""

from collections.abc import Container, Mapping
from pathlib import Path
from typing import Any

from .load import read_config, validate
from .paper import Paper
from .sample import Sample

CRYSTALS = ("gold", "screws", "perfect-screws", "sic")
SHARED_SETTINGS = ("seed", "device", "search", "solver", "analysis")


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
