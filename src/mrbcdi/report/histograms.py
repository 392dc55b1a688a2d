"""How the amplitude and the strain are distributed."""

import numpy as np
from matplotlib.figure import Figure

from ..analysis.surface import BULK_VOXELS
from ..body import normalised
from ..result.support import depth
from .scene import Scene
from .style import GUIDE, WIDTH_INCHES

FAINTEST = 0.05  # of the level; the empty part of the box lies below it
BINS = 60


def histograms_figure(scene: Scene) -> Figure:
    """Of the amplitude, and of the strain along the first reflection at the surface and in the bulk."""
    result, strain = scene.result, scene.maps.along_reflection()
    figure = Figure((WIDTH_INCHES, 3.2))
    figure.subplots_adjust(0.085, 0.16, 0.985, 0.9, wspace=0.2)
    left, right = figure.subplots(1, 2)
    amplitude, deep = normalised(result.density), depth(result.support)
    left.stairs(*np.histogram(amplitude[amplitude > FAINTEST], BINS), fill=True, color="#9dbfdc")
    left.axvline(0.5, **GUIDE)
    left.set(title="Amplitude", xlabel="amplitude, over that of the body", ylabel="voxels", xlim=(0, None))
    left.text(0.49, 0.97, "surface", ha="right", va="top", transform=left.get_xaxis_transform())

    known = np.isfinite(strain.values)
    low, high = np.percentile(strain.values[known], [0.2, 99.8])
    edges = np.histogram_bin_edges([low, high], BINS)
    for name, part in {"surface": deep == 1, "bulk": deep > BULK_VOXELS}.items():
        if len(values := strain.values[part & known]):
            label = f"{name}: {values.mean().round(1) + 0:.1f}, spread {values.std():.1f}"
            shares = 100 * np.histogram(values, edges)[0] / len(values)
            right.stairs(shares, edges, fill=True, alpha=0.55, label=label.replace("-", "\N{MINUS SIGN}"))
    right.set(
        title="Strain", xlabel=f"{strain.name} ({strain.unit})", ylabel="share of the part's voxels (%)"
    )
    right.set_ylim(0, 1.25 * right.get_ylim()[1])
    right.legend(loc="upper left")
    return figure
