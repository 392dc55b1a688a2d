"""The library from a notebook. torch, matplotlib and xrayutilities load only where they are needed."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from .config.entries import scan_entries
from .config.load import load_config, validate
from .config.measured import Measured
from .config.sample import Sample
from .data import Experiment
from .errors import MrbcdiError
from .prepare.beamtime import expanded
from .prepare.geometry import measure_geometry
from .prepare.orient import load_measured, marked_as_simulated
from .prepare.window import crop
from .readers.material import lattice_of, made_of
from .result.dislocations import Dislocation as Dislocation
from .result.dislocations import find_dislocations as find_dislocations
from .result.fields import load_reconstruction, save_reconstruction
from .result.reconstruction import Reconstruction
from .result.revised import current_summary, revised
from .result.voids import find_voids as find_voids
from .simulate.scans import simulate

if TYPE_CHECKING:
    from matplotlib.colors import Colormap
    from matplotlib.figure import Figure

    from .analysis.proposals import Proposals
    from .analysis.series import Series
    from .analysis.stress import Stress
    from .analysis.surface import Surface
    from .report.analysed import Analysed
    from .report.plots import Fields
    from .report.scene import Scene

    Source = Reconstruction | Analysed | str | Path

FIT_KEYS = ("seed", "device", "grid", "longer", "plan", "search", "solver", "start_from", "substrate", "twin")


def load_scans(config: str | Path | Mapping[str, Any], sample: str | None = None) -> Experiment:
    """Simulate or load a sample's scans, and crop them.

    `config` is a config file, or the keys of one sample. `sample` picks among several in a file.
    """
    chosen = _chosen(config, sample)
    return made_of(_loaded(chosen), chosen.material)


def view_frames(config: str | Path | Mapping[str, Any], sample: str | None = None) -> str:
    """The page of the target `look`, as HTML. A notebook shows it. It takes what `load_scans` takes."""
    from .prepare.look import look_at_counts, look_at_raw, voxels_for_each
    from .report.look import render_look

    chosen = _chosen(config, sample)
    if raw := chosen.measured:
        most = voxels_for_each(len(raw.scans))
        looks = [look_at_raw(raw.completed(scan, chosen.crop), raw.beamline, most) for scan in raw.scans]
    else:
        looks = look_at_counts(_loaded(chosen))
    return render_look(sample or "The frames", looks, scan_entries(raw))


def _chosen(config: str | Path | Mapping[str, Any], sample: str | None) -> Sample:
    samples = (
        validate({"samples": {"sample": config}})
        if isinstance(config, Mapping)
        else expanded(load_config(config))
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

    `settings` are the config's `seed`, `device`, `grid`, `longer`, `plan`, `search`, `solver`, `start_from`,
    `substrate` and `twin`.
    """
    from .result.earlier import earlier_crystal
    from .result.finish import finish
    from .solve.policy import solve

    if unknown := settings.keys() - FIT_KEYS:
        raise MrbcdiError(f"reconstruct takes {', '.join(FIT_KEYS)}; not {', '.join(sorted(unknown))}")
    checked = _checked(settings)
    geometry = measure_geometry(scans, checked.grid)
    earlier = earlier_crystal(checked.start_from, scans, geometry) if checked.start_from else None
    return _announced(finish(scans, geometry, solve(scans, geometry, checked, earlier), checked.twin))


def analyse(config: str | Path | Mapping[str, Any], sample: str | None = None) -> "Analysed":
    """Fit a sample in this process as the workflow would, with its error bars, grades, facets and stress.

    The arguments are those of `load_scans`. Given a sample's folder, it reads what the target `all` found.
    """
    from .report.analysed import analysed, read_analysed

    if isinstance(config, Mapping) or not Path(config).is_dir():
        chosen = _chosen(config, sample)
        found = analysed(made_of(_loaded(chosen), chosen.material), chosen)
    elif stored := read_analysed(Path(config)):
        found = stored
    else:
        raise MrbcdiError(f"{config}: has no error bars for its result. Make the target `all` first.")
    _announced(found.result)
    return found


def open_result(path: str | Path) -> Reconstruction:
    """Read a `reconstruction.zarr`, or the one in a sample's folder. Warns if its fit did not converge.

    After the target `all`, it has the verdict of the sample's summary.
    """
    stored = inner if (inner := Path(path, "reconstruction.zarr")).is_dir() else Path(path)
    return _announced(revised(load_reconstruction(stored), current_summary(stored) or {}))


def save_result(path: str | Path, result: "Source") -> None:
    """Write `reconstruction.zarr`; or by the path's ending CXI, or the surface as .vtp, .ply or .stl."""
    from .result.cxi import write_cxi
    from .result.mesh_files import WRITERS, write_mesh

    if (ending := Path(path).suffix.lower()) in WRITERS:
        scene = _scene(result)
        write_mesh(path, scene.skin.mesh, scene.skin.arrays(scene.facets))
    else:
        (write_cxi if ending == ".cxi" else save_reconstruction)(path, _opened(result)[0])


def measure_surface(source: "Source") -> "Surface":
    """Facets, and strain by facet and against depth, with error bars if the source has any."""
    from .analysis import surface

    result, found = _opened(source)
    return found.surface if found else surface.measure_surface(result)


def measure_stress(source: "Source", material: Any = None, elastic_gpa: Any = None) -> "Stress":
    """Stress and elastic energy, given the config's `material` or its `analysis.elastic_gpa`."""
    from .analysis import stress

    checked = _checked({"material": material, "analysis": {"elastic_gpa": elastic_gpa}})
    result, known = _opened(source)
    errors = known.errors if known else None
    found = stress.measure_stress(result, checked.material, checked.analysis.elastic_gpa, errors)
    if found.stress_mpa is None:
        raise MrbcdiError(found.note)
    return found


def compare_states(folders: "Mapping[str, Source]") -> "Series":
    """States of one crystal against the first, given each one's name and its folder or its `analyse`."""
    from .analysis import series
    from .analysis.states import State, stored_state

    if len(folders) < 2:
        raise MrbcdiError("compare_states needs two or more states")
    states = {}
    for name, folder in folders.items():
        if not (found := _opened(folder)[1]):
            raise MrbcdiError(
                f"{name} has no error bars. Give its `analyse`, or its folder after the target `all`."
            )
        if isinstance(folder, str | Path):
            states[name] = stored_state(Path(folder))._replace(result=found.result)
        else:
            states[name] = State(found.result, found.errors, found.surface)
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


def view_crystal(source: "Source") -> str:
    """The report's 3D view, as a page of HTML. A notebook shows it."""
    from .report.page import render_view
    from .report.viewer import viewer

    scene = _scene(source)
    result = scene.result
    return render_view(viewer(scene), result.verdict * (result.unexplained or not result.converged))


def plot_slices(
    result: "Source",
    field: "Fields" = "displacement",
    *,
    cmap: "str | Colormap | None" = None,
    limits: tuple[float, float] | None = None,
    ax: Any = None,
    colorbar: bool = True,
    label: str = "",
    **settings: Any,
) -> "Figure":
    """Slices through fields, given by name or as an array with a `label`. `limits` are in the bar's unit.

    `settings` are the keys of the config's `report`, such as `plane` and `up`. `ax` has axes to draw into,
    by plane and then by field; `colorbar=False` leaves those without a bar.
    """
    from .report import plots

    return plots.slices(_scene(result, cmap, limits, **settings), field, ax, colorbar, label)


def plot_surface(
    result: "Source",
    field: "Fields" = "strain along g",
    *,
    sides: str | Sequence[str] = ("front", "right", "top", "back", "left", "bottom"),
    facets: bool = True,
    cmap: "str | Colormap | None" = None,
    limits: tuple[float, float] | None = None,
    ax: Any = None,
    colorbar: bool = True,
    label: str = "",
    **settings: Any,
) -> "Figure":
    """One field on the surface, from these sides and with the `facets` labelled. See `plot_slices`."""
    from .report import plots

    return plots.surface(_scene(result, cmap, limits, **settings), field, sides, facets, ax, colorbar, label)


def _opened(source: "Source") -> "tuple[Reconstruction, Analysed | None]":
    """A sample's folder has error bars, unless its result has been made again since."""
    if isinstance(source, Reconstruction):
        return source, None
    from .report.analysed import Analysed, read_analysed

    if isinstance(source, Analysed):
        return source.result, source
    found = read_analysed(Path(source))
    return (_announced(found.result), found) if found else (open_result(source), None)


def _scene(source: "Source", cmap: Any = None, limits: Any = None, **settings: Any) -> "Scene":
    from .report.scene import Scene

    checked, (result, found) = _checked({"report": settings}).report, _opened(source)
    known: dict = {name: getattr(found, name, None) for name in ("errors", "stress", "surface")}
    return Scene(result, checked, colours=cmap, limits=limits, **known)


def _checked(settings: dict[str, Any]) -> Sample:
    """The settings, validated as a sample's. A sample needs a source, which goes unused."""
    return validate({"samples": {"settings": settings | {"simulated": {}}}}).samples["settings"]


def _announced(result: Reconstruction) -> Reconstruction:
    if not result.converged:
        warnings.warn(result.verdict, stacklevel=3)
    return result
