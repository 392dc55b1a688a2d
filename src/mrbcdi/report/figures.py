"""All figures of a sample."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from ..analysis.patterns import Patterns
from ..analysis.reconstruction import Reconstruction
from ..analysis.uncertainty import Uncertainty
from ..config.analysis import Report
from ..data import Fit
from .quality import convergence_figure, patterns_figure, resolution_figure
from .slices import displacement_figure, errors_figure, rotation_figure, strain_figure
from .style import RC
from .surface import surface_figure


def write_figures(
    paths: Mapping[str, str | Path],
    result: Reconstruction,
    fit: Fit,
    patterns: Patterns,
    uncertainty: Uncertainty,
    summary: dict[str, Any],
    true_error_nm: np.ndarray | None,
    settings: Report,
) -> None:
    """Write the figures that `paths` names."""
    labels = [f"{scan['name']} ({' '.join(map(str, scan['hkl']))})" for scan in summary["scans"]]
    lines = [np.array(line["points_nm"]) for line in summary["dislocations"]]
    makers: dict[str, Callable[[], Figure]] = {
        "displacement": lambda: displacement_figure(result, settings),
        "strain": lambda: strain_figure(result, settings),
        "rotation": lambda: rotation_figure(result, settings),
        "surface": lambda: surface_figure(result, lines, settings),
        "errors": lambda: errors_figure(result, uncertainty.errors, true_error_nm, settings),
        "resolution": lambda: resolution_figure(uncertainty.resolution, labels),
        "patterns": lambda: patterns_figure(patterns, labels),
        "convergence": lambda: convergence_figure(fit, labels),
    }
    with rc_context(RC):
        for name, path in paths.items():
            figure = makers[name]()
            if not result.converged:  # a figure travels without its report
                figure.text(
                    0.5, 0.5, "NOT CONVERGED", size=28, color="#b3261e", alpha=0.6, ha="center", rotation=12
                )
            figure.savefig(path, dpi=settings.dpi)
