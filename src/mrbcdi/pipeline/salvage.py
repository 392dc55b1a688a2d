"""After a run in which samples failed: the series and the overview of the rest.

Snakemake cannot run a job that lacks an input, so this stands in for theirs until the next run.
"""

from collections.abc import Mapping
from pathlib import Path

from .. import store
from ..analysis.series import compare_states
from ..analysis.states import StoredStates
from ..config.series import States
from ..errors import MrbcdiError
from ..provenance import checksum, versions
from ..report.overview import write_overview
from ..report.series import write_series_report
from .outdated import REPORT, SERIES, WHOLE_OVERVIEW, clear

RESULTS = Path("results")


def salvage(
    samples: list[str],
    series: Mapping[str, States],
    references: Mapping[str, str],
    causes: Mapping[str, str],
    with_overview: bool,
) -> None:
    """Of the `samples` and `series` that the run was to make. `causes` is by a failed job's folder."""
    failed = {name: causes[name] for name in series if name in causes} | _failed(samples, references, causes)
    for name, each in series.items():
        try:
            _compare_the_rest(name, each, failed)
        except MrbcdiError as error:
            failed[name] = str(error)
    if with_overview:
        (RESULTS / WHOLE_OVERVIEW).unlink(missing_ok=True)
        write_overview(RESULTS, samples, {name: each.states for name, each in series.items()}, failed)


def _failed(samples: list[str], references: Mapping[str, str], causes: Mapping[str, str]) -> dict[str, str]:
    """The cause for each of these samples that failed, or has no result for another's failure."""
    failed = {}
    for name in samples:
        if name in causes:
            failed[name] = causes[name]
        elif not (RESULTS / name / "summary.json").exists():
            blocked = references.get(name) in causes
            failed[name] = (
                f"It starts from {references[name]}, which failed." if blocked else "It was not run."
            )
    return failed


def _compare_the_rest(name: str, series: States, failed: Mapping[str, str]) -> None:
    kept = [index for index, state in enumerate(series.states) if state not in failed]
    if not 1 < len(kept) < len(series.states):
        return
    states, axis, folder = [series.states[index] for index in kept], series.axis, RESULTS / name
    if axis and axis.values:
        axis = axis.model_copy(update={"values": tuple(axis.values[index] for index in kept)})
    found = compare_states(StoredStates(RESULTS, states), axis)
    inputs = {
        str(path): checksum(path) for path in (RESULTS / each / "reconstruction.zarr" for each in states)
    }
    folder.mkdir(exist_ok=True)
    store.save(folder / SERIES, found, {"inputs": inputs, "versions": versions()})
    write_series_report(folder, found, {state: failed[state] for state in series.states if state in failed})
    clear(folder, (str(path) for pattern in (*REPORT, SERIES) for path in folder.glob(pattern)))
