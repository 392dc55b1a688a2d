"""A series' summary, tables, figures and page."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.series import Series
from ..config.analysis import Report
from ..errors import abridged
from ..store import FORMAT_VERSION
from .page import embedded, template
from .series_figures import change_figure, place_of, tracks_figure
from .series_maps import film, series_maps
from .style import save_figure
from .tables import write_table

TABLES = ("states", "tracks", "dislocations")
EVENTS = {"new": "A dislocation appeared", "moved": "A dislocation moved", "gone": "A dislocation left"}


def write_series_report(folder: Path, series: Series, failed: Mapping[str, str]) -> None:
    """Into results/<series>/, beside its states' folders. `failed` has the cause for those left out."""
    own = [json.loads((folder.parent / name / "summary.json").read_bytes()) for name in series.states]
    summary = summarise_series(series, own, failed)
    for inner in ("tables", "figures"):
        (folder / inner).mkdir(exist_ok=True)
    (folder / "summary.json").write_text(json.dumps(summary, indent=1, allow_nan=False), encoding="utf-8")
    for name in TABLES:
        write_table(folder / "tables" / f"{name}.csv", summary[name])
    maps, failing = series_maps(series), [not state["converged"] for state in summary["states"]]
    figures = {
        "tracks": partial(tracks_figure, series, failing),
        "change": partial(change_figure, series, maps, failing),
    }
    stamp = "The first state has not converged" * failing[0]
    doubt = "The states marked in red have not converged." * (any(failing) and not stamp)
    paths = {name: folder / "figures" / f"{name}.png" for name in figures}
    for name, figure in figures.items():
        save_figure(figure, paths[name], Report().dpi, doubt, stamp)
    page = template(Path(__file__).with_name("series.html")).render(
        summary | embedded(paths),
        name=folder.name,
        places=[place_of(series, state) for state in range(len(own))],
        reports=[(folder.parent / name / "report.html").exists() for name in series.states],
        findings=findings(series, failing),
        film=film(maps, series.voxel_nm),
        whole=series,
        spans=partial(_spans, series),
    )
    (folder / "report.html").write_text(page, encoding="utf-8")


def summarise_series(series: Series, own: list[dict[str, Any]], failed: Mapping[str, str]) -> dict[str, Any]:
    """Plain JSON, given each state's own summary. The `TABLES` have a record for each row."""
    values = [series.axis_values and series.axis_values[index] for index in range(len(own))]
    states = zip(series.states, values, own, series.paired, series.inverted, series.changes, strict=True)
    return {
        "format_version": FORMAT_VERSION,
        "converged": all(each["converged"] for each in own) and not failed,
        "advice": own[0]["advice"],
        "failed": dict(failed),
        "warnings": series.warnings,
        "voxel_nm": series.voxel_nm,
        "directions": series.directions.tolist(),
        "axis": series.axis_values and {"name": series.axis_name, "unit": series.axis_unit},
        "threshold": series.threshold,
        "states": [
            {
                "state": name,
                "axis": value,
                "converged": each["converged"],
                "paired": paired,
                "inverted": inverted,
            }
            | {f"change_{key}": number for key, number in asdict(change).items()}
            | {"verdict": each["verdict"]}
            for name, value, each, paired, inverted, change in states
        ],
        "tracks": [
            {"quantity": track.quantity, "facet": track.facet, "hkl": track.hkl}
            | dict(zip(("state", "axis", "value", "sd", "change_sd", "significant"), row, strict=True))
            for track in series.tracks
            for row in zip(
                series.states,
                values,
                track.values,
                track.sds,
                track.change_sds,
                track.significant,
                strict=True,
            )
        ],
        "dislocations": [asdict(line) | {"state": series.states[line.state]} for line in series.dislocations],
    }


def findings(series: Series, failing: list[bool]) -> list[str]:
    """A sentence for each thing that changed, in the states that have converged."""
    found: dict[str, set[int]] = {
        "The local strain differs": {n for n, each in enumerate(series.changes) if each.significant},
        "A piece of the crystal is missing": {n for n, each in enumerate(series.changes) if each.lost_nm3},
        "The crystal has a new piece": {n for n, each in enumerate(series.changes) if each.gained_nm3},
    }
    for kind, group in groupby(
        sorted(series.tracks, key=lambda track: _kind(track.quantity)), lambda track: _kind(track.quantity)
    ):
        tracks = [track for track in group if any(track.significant)]
        facets = [str(track.facet) for track in tracks if track.facet]
        whose = f" of facet{'s' * (len(facets) > 1)} {abridged(facets, 10)}" * bool(facets)
        found[f"The {kind}{whose} differs"] = {
            n for t in tracks for n, flag in enumerate(t.significant) if flag
        }
    for fate, text in EVENTS.items():
        found[text] = {line.state for line in series.dislocations if line.fate == fate}
    sound = {text: [n for n in states if not failing[n]] for text, states in found.items()}
    return [f"{text}: {_spans(series, states)}." for text, states in sound.items() if states]


def _kind(quantity: str) -> str:
    return "mean strain" if quantity.startswith("mean") else quantity.split(" (")[0]


def _spans(series: Series, states: Iterable[int]) -> str:
    """With runs joined. On an axis that turns back or stands still, only its name tells a state."""
    steps = np.diff(series.axis_values or [])
    is_one_way = (steps > 0).all() or (steps < 0).all()

    def said(state: int) -> str:
        return place_of(series, state) + f" ({series.states[state]})" * (not is_one_way)

    pairs = enumerate(sorted(states))
    runs = [[state for _, state in run] for _, run in groupby(pairs, lambda pair: pair[1] - pair[0])]
    ends = [dict.fromkeys(said(state) for state in (run[0], run[-1])) for run in runs]
    return abridged([" to ".join(each) for each in ends], 8)
