"""The library from a notebook. torch, matplotlib and xrayutilities load only where they are needed."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Literal, get_args

from . import store
from .config.load import load_config, validate
from .config.measured import Measured
from .config.sample import Sample
from .data import Experiment
from .errors import MrbcdiError
from .prepare.geometry import measure_geometry
from .prepare.orient import load_measured, marked_as_simulated
from .prepare.window import crop
from .provenance import checksum, stored_provenance
from .readers.material import lattice_of, made_of
from .result.dislocations import Dislocation as Dislocation
from .result.dislocations import find_dislocations as find_dislocations
from .result.fields import load_reconstruction, save_reconstruction
from .result.reconstruction import Reconstruction
from .result.voids import find_voids as find_voids
from .simulate.scans import simulate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .analysis.proposals import Proposals
    from .analysis.series import Series
    from .analysis.stress import Stress
    from .analysis.surface import Surface
    from .uncertainty.error_bars import ErrorBars

Source = Reconstruction | str | Path
Sheet = Literal["displacement", "strain", "rotation"]
FIT_KEYS = ("seed", "device", "grid", "plan", "search", "solver", "substrate", "twin")


def load_scans(config: str | Path | Mapping[str, Any], sample: str | None = None) -> Experiment:
    """Simulate or load a sample's scans, and crop them.

    `config` is a config file, or the keys of one sample. `sample` picks among several in a file.
    """
    chosen = _chosen(config, sample)
    return made_of(_loaded(chosen), chosen.material)


def _chosen(config: str | Path | Mapping[str, Any], sample: str | None) -> Sample:
    samples = (
        validate({"samples": {"sample": config}}) if isinstance(config, Mapping) else load_config(config)
    ).samples
    if sample is None and len(samples) == 1:
        [sample] = samples
    if str(sample) not in samples:
        raise MrbcdiError(f"give `sample` as one of: {', '.join(samples)}")
    return samples[str(sample)]


def _loaded(chosen: Sample) -> Experiment:
    lattice = lattice_of(chosen.lattice, chosen.material)
    if chosen.simulated and not chosen.simulated.raw:
        return crop(simulate(chosen.simulated, lattice, chosen.orientation, chosen.material)[1], chosen.crop)
    if chosen.prepared:
        from .readers.prepared import load_prepared

        return crop(load_prepared(chosen.prepared), chosen.crop)
    if chosen.measured:
        return load_measured(chosen.measured, lattice, chosen.orientation, chosen.crop, chosen.material)
    from .simulate.raw import write_raw

    assert chosen.simulated and chosen.simulated.raw
    with TemporaryDirectory() as folder:
        written = write_raw(
            Path(folder), chosen.simulated, lattice, chosen.orientation, material=chosen.material
        )
        measured = Measured(**written["measured"], refine=chosen.simulated.raw.refine)
        return marked_as_simulated(load_measured(measured, written["lattice"], None, chosen.crop))


def reconstruct(scans: Experiment, **settings: Any) -> Reconstruction:
    """Fit a crystal to the scans, in this process. Warns if the fit did not converge.

    `settings` are the config's `seed`, `device`, `grid`, `plan`, `search`, `solver`, `substrate` and `twin`.
    """
    from .result.finish import finish
    from .solve.policy import solve

    if unknown := settings.keys() - FIT_KEYS:
        raise MrbcdiError(f"reconstruct takes {', '.join(FIT_KEYS)}; not {', '.join(sorted(unknown))}")
    checked = _checked(settings)
    geometry = measure_geometry(scans, checked.grid)
    return _announced(finish(scans, geometry, solve(scans, geometry, checked), checked.twin))


def open_result(path: str | Path) -> Reconstruction:
    """Read a `reconstruction.zarr`, or the one in a sample's folder. Warns if its fit did not converge."""
    inner = Path(path, "reconstruction.zarr")
    return _announced(load_reconstruction(inner if inner.is_dir() else path))


def save_result(path: str | Path, result: Reconstruction) -> None:
    """Write a result as the workflow writes `reconstruction.zarr`, or as CXI if the path ends in .cxi."""
    if Path(path).suffix.lower() == ".cxi":
        from .result.cxi import write_cxi

        write_cxi(path, result)
    else:
        save_reconstruction(path, result)


def measure_surface(source: Source) -> "Surface":
    """Facets, and strain by facet and against depth. A sample's folder gives error bars too."""
    from .analysis import surface

    return surface.measure_surface(*_with_errors(source))


def measure_stress(source: Source, material: Any = None, elastic_gpa: Any = None) -> "Stress":
    """Stress and elastic energy, given the config's `material` or its `analysis.elastic_gpa`."""
    from .analysis import stress

    checked = _checked({"material": material, "analysis": {"elastic_gpa": elastic_gpa}})
    result, errors = _with_errors(source)
    found = stress.measure_stress(result, checked.material, checked.analysis.elastic_gpa, errors)
    if found.stress_mpa is None:
        raise MrbcdiError(found.note)
    return found


def compare_states(folders: Mapping[str, str | Path]) -> "Series":
    """States of one crystal against the first, given each one's name and its sample's folder."""
    from .analysis import series, surface

    if len(folders) < 2:
        raise MrbcdiError("compare_states needs two or more states")
    states = {}
    for name, folder in folders.items():
        result, errors = _with_errors(folder)
        if errors is None:
            raise MrbcdiError(f"{name} has no error bars. Give a sample's folder, after the target `all`.")
        states[name] = series.State(result, errors, surface.measure_surface(result, errors))
    return series.compare_states(states)


def propose_scans(
    config: str | Path | Mapping[str, Any],
    sample: str | None = None,
    limits: Mapping[str, tuple[float, float]] | None = None,
) -> "Proposals":
    """The scans to take next, from a sample's raw scans so far. `limits` has some motors' ranges."""
    from .analysis import proposals

    chosen = _chosen(config, sample)
    if not chosen.measured:
        raise MrbcdiError("Planning needs the motors' readings, so the sample must be `measured`.")
    scans = _loaded(chosen)
    geometry = measure_geometry(scans, chosen.grid)
    return proposals.propose_scans(scans, geometry, chosen.measured.beamline, chosen.material, limits or {})


def view_crystal(source: Source) -> str:
    """The report's 3D view, as a page of HTML. A notebook shows it."""
    from .analysis import fields, surface
    from .report.page import render_view
    from .report.viewer import viewer

    result, errors = _with_errors(source)
    facets = [vars(facet) for facet in surface.measure_surface(result).facets]
    view = viewer(result, fields.all_fields(result, errors, None), facets)
    return render_view(view, result.verdict * (result.unexplained or not result.converged))


def plot_slices(result: Reconstruction, field: Sheet = "displacement", **settings: Any) -> "Figure":
    """One of the report's sheets of slices. `settings` are the keys of the config's `report`."""
    from .report import slices

    if field not in get_args(Sheet):
        raise MrbcdiError(f"field must be one of: {', '.join(get_args(Sheet))}")
    return getattr(slices, f"{field}_figure")(result, _checked({"report": settings}).report)


def _with_errors(source: Source) -> "tuple[Reconstruction, ErrorBars | None]":
    """A sample's folder has error bars, unless its result has been made again since."""
    from .uncertainty.halves import Uncertainty

    if isinstance(source, Reconstruction):
        return source, None
    result, stage = open_result(source), Path(source, "stages", "uncertainty.zarr")
    inputs = (stored_provenance(stage) or {}).get("inputs", {}).values()
    current = inputs and checksum(Path(source, "reconstruction.zarr")) in inputs
    return result, store.load(stage, Uncertainty).errors if current else None


def _checked(settings: dict[str, Any]) -> Sample:
    """The settings, validated as a sample's. A sample needs a source, which goes unused."""
    return validate({"samples": {"settings": settings | {"simulated": {}}}}).samples["settings"]


def _announced(result: Reconstruction) -> Reconstruction:
    if not result.converged:
        warnings.warn(result.verdict, stacklevel=3)
    return result
