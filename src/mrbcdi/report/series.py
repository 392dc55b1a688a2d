"""A series' summary, tables, figures and page."""

from collections.abc import Mapping
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from ..analysis.series import Series
from ..config.analysis import Report
from ..store import FORMAT_VERSION
from .page import embedded, template
from .series_figures import change_figure, tracks_figure
from .style import save_figure

FIGURES = {"tracks": tracks_figure, "change": change_figure}


def summarise_series(series: Series) -> dict[str, Any]:
    """Plain JSON. `states`, `tracks` and `dislocations` have a record for each row of a table."""
    states = zip(series.states, series.converged, series.inverted, series.changes, strict=True)
    return {
        "format_version": FORMAT_VERSION,
        "converged": all(series.converged),
        "warnings": series.warnings,
        "voxel_nm": series.voxel_nm,
        "directions": series.directions.tolist(),
        "states": [
            {"state": name, "converged": converged, "inverted": inverted}
            | {f"change_{key}": value for key, value in asdict(change).items()}
            for name, converged, inverted, change in states
        ],
        "tracks": [
            {"quantity": track.quantity, "facet": track.facet, "hkl": track.hkl}
            | dict(zip(("state", "value", "sd", "significant"), row, strict=True))
            for track in series.tracks
            for row in zip(series.states, track.values, track.sds, track.significant, strict=True)
        ],
        "dislocations": [asdict(line) | {"state": series.states[line.state]} for line in series.dislocations],
    }


def write_series_figures(paths: Mapping[str, str | Path], series: Series) -> None:
    for name, path in paths.items():
        doubt = "Not every state has converged" * (not all(series.converged))
        save_figure(partial(FIGURES[name], series), path, Report().dpi, doubt)


def render_series_page(name: str, summary: dict[str, Any], figures: Mapping[str, str | Path]) -> str:
    changed: dict[str, list] = {}
    for row in summary["tracks"]:
        if row["significant"]:
            kind = "mean strain" if row["quantity"].startswith("mean") else row["quantity"].split(" (")[0]
            changed.setdefault(kind, []).append(row)
    page = template(Path(__file__).with_name("series.html"))
    return page.render(summary | embedded(figures), name=name, changed=changed)
