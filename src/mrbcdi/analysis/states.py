"""One state of a series, and how it looks on the first state's grid."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import store
from ..data import Experiment
from ..errors import MrbcdiError
from ..provenance import stored_provenance
from ..result.fields import load_reconstruction
from ..result.reconstruction import Reconstruction
from ..result.support import extended, occupancy
from ..uncertainty.error_bars import ErrorBars
from ..uncertainty.halves import Uncertainty
from .placement import Placement, reference_strain
from .surface import Surface


class Peak(NamedTuple):
    """Where a measured scan had it."""

    by_motors: np.ndarray  # the scattering vector of the direct beam's pixel
    on_chip: np.ndarray  # the rest
    wavelength_nm: float


class State(NamedTuple):
    result: Reconstruction
    errors: ErrorBars
    surface: Surface
    reference: str | None = None
    """Names the fit that it and its halves went on from. States that have the same are a pair."""
    peaks: list[Peak] | None = None


class StoredStates(Mapping[str, State]):
    """Samples in a folder of results, each read when it is asked for."""

    def __init__(self, results: Path, names: Sequence[str]) -> None:
        self.results, self.names = results, names

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, name: str) -> State:
        return stored_state(self.results / name)


def stored_state(folder: Path) -> State:
    """From a sample's folder, after the target `all`."""
    result, stages = folder / "reconstruction.zarr", folder / "stages"

    def inputs(path: Path) -> dict[str, str]:
        return {
            Path(each).name: sum_ for each, sum_ in (stored_provenance(path) or {}).get("inputs", {}).items()
        }

    fit, reference = stages / "followed.zarr", None
    if fit.name in inputs(result) and store.open_group(fit, "fit").attrs["followed"]:
        reference = next(checksum for name, checksum in inputs(fit).items() if name.startswith("epoch"))
    return State(
        load_reconstruction(result),
        store.load(stages / "uncertainty.zarr", Uncertainty).errors,
        store.load(stages / "surface.zarr", Surface),
        reference,
        peaks_of(store.load(stages / "experiment.zarr", Experiment, lean=True)),
    )


def peaks_of(experiment: Experiment) -> list[Peak] | None:
    peaks = [
        Peak(scan.peak - scan.from_beam, scan.from_beam, scan.wavelength_nm)
        for scan in experiment.scans
        if scan.from_beam is not None and scan.wavelength_nm
    ]
    return peaks if len(peaks) == len(experiment.scans) else None


@dataclass(frozen=True)
class Seen:
    """One state on the common grid, with its components along the common directions."""

    state: State
    placed: Placement
    cosines: np.ndarray  # from its own directions to those
    occupancy: np.ndarray
    support: np.ndarray
    interior: np.ndarray
    displacement: np.ndarray
    strain: np.ndarray
    variance: np.ndarray
    noise: np.ndarray  # half the difference of its halves' strains
    bias: np.ndarray  # their mean less its own
    model_variance: np.ndarray
    mean_strain: np.ndarray  # against the first state's reference lattice
    mean_in_fields: np.ndarray  # the part of that which `strain` has

    def is_pair_of(self, other: "Seen") -> bool:
        return self.state.reference is not None and self.state.reference == other.state.reference


def seen(name: str, state: State, placed: Placement, directions: np.ndarray) -> Seen:
    result, errors = state.result, state.errors
    cosines = directions @ placed.matrix @ result.directions.T
    if np.linalg.norm(cosines, axis=1).min() < 0.99:
        raise MrbcdiError(
            f"series: the reflections of {name} determine u along other directions than the rest's do. "
            "Give the states a reflection in common, or three each that span space."
        )

    def turned(tensor: np.ndarray, power: int = 1) -> np.ndarray:
        return np.einsum("ac,bd,cd...->ab...", cosines**power, cosines**power, tensor)

    def moved(field: np.ndarray, order: int, known: np.ndarray = result.unfaulted) -> np.ndarray:
        return placed.sampled(extended(field, known), order)

    def marks(where: np.ndarray) -> np.ndarray:
        return np.where(placed.sampled(where * 1.0, 0) > 0, np.nan, 1)

    def of_pair(field: np.ndarray | None) -> np.ndarray:
        """A linear interpolation would average the noise down."""
        return np.zeros(()) if field is None or state.reference is None else turned(moved(field, 0))

    support = placed.sampled(result.support * 1.0, 1) > 0.5
    # u may jump between two voxels, so it is carried on from the nearest along its gradient.
    step = (placed.indices - np.floor(placed.indices + 0.5)) * result.voxel_nm
    u = moved(result.projected_displacement, 0, result.support) + (
        moved(result.projected_gradient, 0) * step
    ).sum(1)
    lattice = result.directions @ reference_strain(result, placed.onto) @ result.directions.T
    model = (
        np.zeros((len(result.directions),) * 2) if errors.model_strain_sd is None else errors.model_strain_sd
    )
    return Seen(
        state=state,
        placed=placed,
        cosines=cosines,
        occupancy=placed.sampled(occupancy(result.density).clip(0, 1), 1),
        support=support,
        interior=support & (placed.sampled(errors.interior * 1.0, 1) > 0.5),
        displacement=np.tensordot(cosines, u, 1) * marks(result.undetermined),
        strain=turned(moved(result.projected_strain, 3)) * marks(result.support & ~result.sound),
        variance=turned(moved(errors.strain_sd**2, 1), 2),
        noise=of_pair(errors.strain_noise),
        bias=of_pair(errors.strain_bias),
        model_variance=turned(model**2, 2),
        mean_strain=turned(result.projected_mean_strain + lattice),
        mean_in_fields=turned(result.projected_strain[..., result.unfaulted].mean(-1)),
    )
