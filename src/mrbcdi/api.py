"""The library from a notebook. torch, matplotlib and the beamline readers load only where they are needed."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from .analysis.dislocations import Dislocation as Dislocation
from .analysis.dislocations import find_dislocations as find_dislocations
from .analysis.files import load_reconstruction, save_reconstruction
from .analysis.finish import finish
from .analysis.reconstruction import Reconstruction
from .config.load import load_config, validate
from .config.sample import Sample
from .data import Experiment
from .errors import MrbcdiError
from .prepare.geometry import measure_geometry
from .prepare.window import crop
from .simulate.scans import simulate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIT_KEYS = ("seed", "device", "grid", "plan", "search", "solver", "twin")


def load_scans(config: str | Path | Mapping[str, Any], sample: str | None = None) -> Experiment:
    """Simulate or load a sample's scans, and crop them.

    `config` is a config file, or the keys of one sample. `sample` picks among several in a file.
    """
    samples = (
        validate({"samples": {"sample": config}}) if isinstance(config, Mapping) else load_config(config)
    ).samples
    if sample is None and len(samples) == 1:
        [sample] = samples
    if sample not in samples:
        raise MrbcdiError(f"give `sample` as one of: {', '.join(samples)}")
    chosen = samples[sample]
    if chosen.simulated and chosen.simulated.raw:
        from .measured.load import load_simulated_raw

        return load_simulated_raw(chosen.simulated, chosen.lattice, chosen.orientation, chosen.crop)
    if chosen.simulated:
        return crop(simulate(chosen.simulated, chosen.lattice, chosen.orientation)[1], chosen.crop)
    if chosen.prepared:
        from .prepare.hdf5 import load_prepared

        return crop(load_prepared(chosen.prepared), chosen.crop)
    from .measured.load import load_measured

    assert chosen.measured and chosen.lattice
    return load_measured(chosen.measured, chosen.lattice, chosen.orientation, chosen.crop)


def reconstruct(scans: Experiment, **settings: Any) -> Reconstruction:
    """Fit a crystal to the scans, in this process. Warns if the fit did not converge.

    `settings` are the config's `seed`, `device`, `grid`, `plan`, `search`, `solver` and `twin`.
    """
    from .solve.plan import solve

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
    """Write a result as the workflow writes `reconstruction.zarr`."""
    save_reconstruction(path, result)


def plot_slices(
    result: Reconstruction,
    field: Literal["displacement", "strain", "rotation"] = "displacement",
    **settings: Any,
) -> "Figure":
    """One of the report's sheets of slices. `settings` are the keys of the config's `report`."""
    from .report import slices

    makers = {
        "displacement": slices.displacement_figure,
        "strain": slices.strain_figure,
        "rotation": slices.rotation_figure,
    }
    if field not in makers:
        raise MrbcdiError(f"field must be one of: {', '.join(makers)}")
    return makers[field](result, _checked({"report": settings}).report)


def _checked(settings: dict[str, Any]) -> Sample:
    """The settings, validated as a sample's. A sample needs a source, which goes unused."""
    return validate({"samples": {"settings": settings | {"simulated": {}}}}).samples["settings"]


def _announced(result: Reconstruction) -> Reconstruction:
    if not result.converged:
        warnings.warn(result.verdict, stacklevel=3)
    return result
