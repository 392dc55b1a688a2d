"""All figures of a sample."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..analysis.conventional import Retrieval
from ..config.analysis import Report
from ..result.dislocations import find_dislocations
from ..result.names import index_text
from .conventional import conventional_figure
from .facets import depth_figure, facets_figure
from .findings import Findings
from .frames import frames_figure
from .histograms import histograms_figure
from .projections import projections_figure
from .quality import convergence_figure, flattening_figure, patterns_figure, resolution_figure
from .residual import residual_figure
from .scene import Scene
from .slices import errors_figure, reflection_figure, sheet_of, stress_figure
from .style import save_figure, shortened
from .surface import sides_figure, surface_figure
from .trust import Quantity, marks

SHOWS: dict[str, tuple[Quantity, ...]] = {  # the rest show how good the fit is, and are never in doubt
    **dict.fromkeys(("displacement", "surface", "histograms"), ("shape", "strain")),
    **dict.fromkeys(("strain", "rotation", "stress", "depth"), ("strain",)),
    **dict.fromkeys(("facets", "surface_strain"), ("shape", "strain", "hand")),
    "reflection": ("shape", "strain", "mean_strain"),
}


def write_figures(
    paths: Mapping[str, str | Path], found: Findings, settings: Report, retrieval: Retrieval | None = None
) -> None:
    """Write the figures that `paths` names, as PNG and beside that as PDF."""
    result, uncertainty = found.reconstruction, found.uncertainty
    scene = Scene(result, settings, uncertainty.errors, found.stress, found.surface)
    scans = found.experiment.scans
    labels = [f"scan {shortened(s.name)} ({index_text(np.rint(s.hkl).astype(int).tolist())})" for s in scans]
    makers: dict[str, Callable[[], Figure]] = {
        "displacement": lambda: sheet_of(scene, "density", "domains", "faults", "displacement"),
        "strain": lambda: sheet_of(scene, "strain"),
        "rotation": lambda: sheet_of(scene, "rotation", "volumetric strain", "von Mises strain"),
        "reflection": lambda: reflection_figure(scene),
        "histograms": lambda: histograms_figure(scene),
        "stress": lambda: stress_figure(scene),
        "facets": lambda: facets_figure(found.surface, result),
        "depth": lambda: depth_figure(found.surface, result),
        "surface": lambda: surface_figure(scene, [line.points_nm for line in find_dislocations(result)]),
        "surface_strain": lambda: sides_figure(scene, scene.maps.along_reflection()),
        "errors": lambda: errors_figure(scene, found.comparison.u_error_nm if found.comparison else None),
        "resolution": lambda: resolution_figure(uncertainty.resolution, labels),
        "flattening": lambda: flattening_figure(found.flattening, result.voxel_nm),
        "conventional": lambda: conventional_figure(scene, retrieval, labels),
        "projections": lambda: projections_figure(found.experiment, found.fit, labels),
        "patterns": lambda: patterns_figure(found.patterns, scans[0].rocking_axis, labels),
        "residual": lambda: residual_figure(found.patterns, labels),
        "frames": lambda: frames_figure(scans, found.fit, found.patterns, labels),
        "convergence": lambda: convergence_figure(found.fit, labels),
    }
    for name, path in paths.items():
        save_figure(makers[name], path, settings.dpi, *marks(found.trust, *SHOWS.get(name, ())))
