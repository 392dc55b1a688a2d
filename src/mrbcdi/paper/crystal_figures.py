"""The figures of the three crystals, by name."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from ..analysis.conventional import Retrieval
from . import field_figures, metrics
from .amplitudes import retrieval_figure
from .panels import save_figure
from .study import Study


def write_study_figure(name: str, paths: Sequence[str | Path], study: Study) -> None:
    crystal, subject = name.split("_", 1)
    gold, sic = crystal == "gold", crystal == "sic"
    makers: dict[str, Callable[[Study], Figure]] = {
        "density": field_figures.sic_density_figure
        if sic
        else partial(field_figures.density_figure, with_line=gold),
        "displacement": field_figures.sic_displacement_figure
        if sic
        else partial(field_figures.displacement_figure, with_circles=not gold),
        "isosurfaces": field_figures.isosurfaces_figure,
        "loss": metrics.loss_figure,
        "metrics": partial(metrics.metrics_figure, with_edge=gold),
        "diffraction": metrics.diffraction_figure,
    }
    notes = ["simulated stand-in"] * (sic and bool(study.truth)) + ["NOT CONVERGED"] * (not study.converged)
    save_figure(lambda: makers[subject](study), paths, ", ".join(notes))


def write_retrieval_figure(name: str, paths: Sequence[str | Path], retrieval: Retrieval) -> None:
    save_figure(lambda: retrieval_figure(retrieval, with_edge=name.startswith("gold")), paths)
