"""States of one crystal, each fitted on its own, in the first's grid, hand and reference lattice."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..body import overlap
from ..data import voxel_centres
from ..errors import MrbcdiError
from ..result.reconstruction import Reconstruction
from ..result.support import extended, occupancy
from ..uncertainty.error_bars import ErrorBars
from .changes import SIGNIFICANT, Line, Seen, Track, follow_dislocations, tracks
from .placement import Placement, placements, reference_strain
from .surface import Surface

SURE_SIGMA = 3  # from which refraction has decided a state's hand
CLEARLY = 1.3  # times as different, the other hand must be for this one to count as matched
ALIKE = 0.5  # the overlap below which two shapes are hardly one crystal's
CHANGED = 0.02  # of the common interior; error bars that are too small by half leave less than this


class State(NamedTuple):
    result: Reconstruction
    errors: ErrorBars
    surface: Surface


@dataclass(frozen=True)
class Change:
    """Of one state's strain from the first's, in the interior that both have, less the change of the mean."""

    rms: float | None
    sd: float | None
    share: float
    """Of those voxels, in which it exceeds three standard errors."""
    significant: bool


@dataclass(frozen=True, repr=False)
class Series:
    """Arrays have the state as their first axis, and the first state's grid as their last three.

    What the reflections leave open is NaN, and the `projected_` arrays then hold the rest.
    """

    states: list[str]
    voxel_nm: float
    directions: np.ndarray
    density: np.ndarray
    support: np.ndarray
    displacement: np.ndarray
    strain: np.ndarray
    projected_displacement: np.ndarray
    projected_strain: np.ndarray
    change_sigma: np.ndarray
    """The strain's change from the first state in standard errors, rms over the components."""
    changes: list[Change]
    tracks: list[Track]
    dislocations: list[Line]
    inverted: list[bool]
    """Whether a state is the inverted image of its own result."""
    converged: list[bool]
    warnings: list[str]


def compare_states(states: dict[str, State]) -> Series:
    first = next(iter(states.values())).result
    placed, warnings = _placed({name: state.result for name, state in states.items()})
    directions = min((each.state.directions @ each.matrix.T for each in placed), key=len)
    directions = first.directions if len(directions) == len(first.directions) else directions
    seen = [_seen(name, states[name], each, directions) for name, each in zip(states, placed, strict=True)]
    # Errors of calibration are shared by the states, so a mean that the first leaves out is left out of all.
    zero = seen[0].mean_strain if first.mean_removed else 0
    support = np.array([each.support for each in seen])
    strain, displacement = [], []
    for each in seen:
        offset = each.mean_strain - each.mean_in_fields - zero
        x = voxel_centres(first.support.shape, first.voxel_nm) @ directions.T
        u = each.displacement + np.moveaxis(x @ offset, -1, 0)
        displacement.append((u - np.nanmean(u[:, each.support], axis=1).reshape(-1, 1, 1, 1)) * each.support)
        strain.append((each.strain + offset[..., None, None, None]) * each.support)
    densities = np.array([each.density for each in placed], np.float32)
    sigmas, changes = zip(*(_change(seen[0], each) for each in seen), strict=True)
    cosines = directions.T * np.where(np.linalg.norm(directions, axis=0) < 1 - 1e-9, np.nan, 1)[:, None]
    return Series(
        states=list(states),
        voxel_nm=first.voxel_nm,
        directions=directions,
        density=densities / densities.max(),
        support=support,
        displacement=np.einsum("ia,sa...->si...", cosines, displacement).astype(np.float32),
        strain=np.einsum("ia,jb,sab...->sij...", cosines, cosines, strain).astype(np.float32),
        projected_displacement=np.array(displacement, np.float32),
        projected_strain=np.array(strain, np.float32),
        change_sigma=np.array(sigmas, np.float32),
        changes=list(changes),
        tracks=tracks(seen, directions, zero),
        dislocations=follow_dislocations(placed),
        inverted=[each.inverted for each in placed],
        converged=[state.result.converged for state in states.values()],
        warnings=warnings,
    )


def _placed(results: dict[str, Reconstruction]) -> tuple[list[Placement], list[str]]:
    """Each state takes the first's hand, unless refraction has decided that of both."""
    (first_name, first), *others = results.items()
    placed, warnings = [Placement(first, first, np.eye(3), np.zeros(3))], []
    for name, result in others:
        (own, as_it_is), (other, inverted) = placements(result, first)
        decided = min(first.hand_sigma or 0, result.hand_sigma or 0) >= SURE_SIGMA
        if decided and first.twin == result.twin:
            placed.append(as_it_is)
            if own > CLEARLY * other:
                warnings.append(f"{name} looks like the inverted image of {first_name}, against refraction.")
        else:
            placed.append(as_it_is if own <= other else inverted)
            if max(own, other) < CLEARLY * min(own, other):
                warnings.append(
                    f"{name} resembles {first_name} about as well when inverted, so changes at single facets "
                    "and voxels may be on the opposite side."
                )
        body = occupancy(placed[-1].density) > 0.5
        if (shared := overlap(body, first.support)) < ALIKE:
            warnings.append(f"{name} overlaps {first_name} by only {shared:.0%}. Is it the same crystal?")
        if body.sum() > body[1:-1, 1:-1, 1:-1].sum():
            warnings.append(f"{name} reaches past the grid of {first_name}, and is cut off in the arrays.")
    doubts = [
        f"{name}: {each.verdict}" for name, each in results.items() if each.unexplained or not each.converged
    ]
    return placed, doubts + warnings


def _seen(name: str, state: State, placed: Placement, directions: np.ndarray) -> Seen:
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

    support = placed.sampled(result.support * 1.0, 1) > 0.5
    # u may jump between two voxels, so it is carried on from the nearest along its gradient.
    step = (placed.indices - np.floor(placed.indices + 0.5)) * result.voxel_nm
    u = moved(result.projected_displacement, 0, result.support) + (
        moved(result.projected_gradient, 0) * step
    ).sum(1)
    lattice = result.directions @ reference_strain(result, placed.onto) @ result.directions.T
    return Seen(
        placed=placed,
        surface=state.surface,
        cosines=cosines,
        support=support,
        interior=support & (placed.sampled(errors.interior * 1.0, 1) > 0.5),
        displacement=np.tensordot(cosines, u, 1) * marks(result.undetermined),
        strain=turned(moved(result.projected_strain, 3)) * marks(result.support & ~result.sound),
        variance=turned(moved(errors.strain_sd**2, 1), 2),
        mean_strain=turned(result.projected_mean_strain + lattice),
        mean_in_fields=turned(result.projected_strain[..., result.unfaulted].mean(-1)),
        errors=errors,
    )


def _change(first: Seen, later: Seen) -> tuple[np.ndarray, Change]:
    both, change = first.interior & later.interior, later.strain - first.strain
    if not both.any():
        return np.full(both.shape, np.nan), Change(None, None, 0.0, False)
    change -= np.median(change[..., both], axis=-1)[..., None, None, None]
    variance = first.variance + later.variance
    sigma = np.sqrt((change**2).mean((0, 1)) / variance.mean((0, 1)).clip(1e-20))
    share = float((sigma[both] > SIGNIFICANT).mean())
    rms, sd = (float(np.sqrt(squares[..., both].mean())) for squares in (change**2, variance))
    return np.where(first.support & later.support, sigma, np.nan), Change(rms, sd, share, share > CHANGED)
