"""All figures of a sample."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..config.analysis import Report
from ..result.dislocations import find_dislocations
from .facets import depth_figure, facets_figure
from .findings import Findings
from .frames import frames_figure
from .quality import convergence_figure, flattening_figure, patterns_figure, resolution_figure
from .slices import displacement_figure, errors_figure, rotation_figure, strain_figure, stress_figure
from .style import save_figure, shortened
from .surface import surface_figure

MARKS = {  # a figure's footnote and its stamp, by `converged` and `unexplained`
    (True, False): ("", ""),
    (True, True): ("Converged, with a doubt: see the verdict", ""),
    (False, True): ("Not converged: the starts agree, but something is unexplained", ""),
    (False, False): ("", "NOT CONVERGED"),
}


def write_figures(paths: Mapping[str, str | Path], found: Findings, settings: Report) -> None:
    """Write the figures that `paths` names, as PNG and beside that as PDF."""
    result, uncertainty = found.reconstruction, found.uncertainty
    labels = [
        f"{shortened(s.name)} ({' '.join(map(str, np.rint(s.hkl).astype(int)))})"
        for s in found.experiment.scans
    ]
    true_error_nm = found.comparison.u_error_nm if found.comparison else None
    makers: dict[str, Callable[[], Figure]] = {
        "displacement": lambda: displacement_figure(result, settings),
        "strain": lambda: strain_figure(result, settings),
        "rotation": lambda: rotation_figure(result, settings),
        "stress": lambda: stress_figure(result, found.stress, settings),
        "facets": lambda: facets_figure(found.surface, result),
        "depth": lambda: depth_figure(found.surface, result),
        "surface": lambda: surface_figure(result, [d.points_nm for d in find_dislocations(result)], settings),
        "errors": lambda: errors_figure(result, uncertainty.errors, true_error_nm, settings),
        "resolution": lambda: resolution_figure(uncertainty.resolution, labels),
        "flattening": lambda: flattening_figure(found.flattening, result.voxel_nm),
        "patterns": lambda: patterns_figure(found.patterns, labels),
        "frames": lambda: frames_figure(found.experiment.scans, found.fit, found.patterns, labels),
        "convergence": lambda: convergence_figure(found.fit, labels),
    }
    doubt, stamp = MARKS[result.converged, result.unexplained]
    for name, path in paths.items():
        save_figure(makers[name], path, settings.dpi, doubt, stamp)
