"""States of one crystal, each fitted to its own counts, in the first's grid, hand and reference lattice."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..body import overlap
from ..config.series import Axis
from ..data import voxel_centres
from ..errors import abridged
from ..result.names import direction_names
from ..solve.tuning import SURE_SIGMA
from .changes import SIGNIFICANT, Change, change_between
from .placement import Placement, placement, placements
from .states import Seen, seen
from .states import State as State
from .tracks import Line, Track, Tracker, threshold

CLEARLY = 1.3  # times as different, the other hand must be for this one to count as matched
ALIKE = 0.5  # the overlap below which two shapes are hardly one crystal's
AGAINST = "Against the evidence for its hand, the inverted image is more like {first} in {states}."
EITHER = (
    "The inverted image is about as much like {first} in {states}, so changes may be on the opposite side."
)
UNLIKE = "Under half of the shape is shared with {first} in {states}. Is it the same crystal?"
CUT_OFF = "The crystal reaches past the grid of {first} in {states}, and is cut off in the arrays."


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
    paired: list[bool] = field(default_factory=list)
    """Whether a state went on from the same fit as the first, so that most errors cancel in its change."""
    direction_names: list[str] = field(default_factory=list)
    threshold: float = SIGNIFICANT
    """The standard errors from which a track has changed. It grows with the number of states."""
    axis_name: str = "state"
    axis_unit: str = ""
    axis_values: list[float] | None = None


def compare_states(
    states: Mapping[str, State], axis: Axis | None = None, directions: np.ndarray | None = None
) -> Series:
    """One state at a time is taken from `states`. `directions` are the first's, unless a state has fewer."""
    first_name = next(iter(states))
    base = states[first_name]
    grid, doubts = base.result, defaultdict[str, list[str]](list)
    directions = grid.directions if directions is None else directions
    first = seen(first_name, base, Placement(grid, grid, np.eye(3), np.zeros(3)), directions)
    # Errors of calibration are shared by the states, so a mean that the first leaves out is left out of all.
    names, zero = direction_names(grid, directions), first.mean_strain if grid.mean_removed else 0
    tracker, arrays, rows = Tracker(first, directions, names, zero), dict[str, np.ndarray](), []
    for index, name in enumerate(states):
        state, own = states[name] if index else base, first
        if index:
            placed, doubt = _placed(state, base)
            if len(state.result.directions) < len(directions):
                return compare_states(states, axis, state.result.directions @ placed.matrix.T)
            own = seen(name, state, placed, directions)
            for each in filter(None, (doubt, *_doubts(own, first))):
                doubts[each].append(name)
        sigma, change = change_between(first, own)
        for key, values in (_fields(own, directions, zero) | {"change_sigma": sigma}).items():
            kind = bool if key == "support" else np.float32
            arrays.setdefault(key, np.empty((len(states), *values.shape), kind))[index] = values
        tracker.add(own)
        rows.append((change, own.placed.inverted, state.result.converged, own.is_pair_of(first)))
    arrays["density"] /= arrays["density"].max()
    changes, inverted, converged, paired = map(list, zip(*rows, strict=True))
    return Series(
        states=list(states),
        voxel_nm=grid.voxel_nm,
        directions=directions,
        displacement=_components(arrays["projected_displacement"], directions, "ia,sa...->si..."),
        strain=_components(arrays["projected_strain"], directions, "ia,jb,sab...->sij..."),
        **arrays,
        changes=changes,
        tracks=tracker.tracks(),
        dislocations=tracker.lines,
        inverted=inverted,
        converged=converged,
        warnings=[text.format(first=first_name, states=abridged(which)) for text, which in doubts.items()],
        paired=paired,
        direction_names=names,
        threshold=threshold(len(states)),
        axis_name=(axis.name or "value") if axis else "state",
        axis_unit=axis.unit if axis else "",
        axis_values=list(axis.values) if axis and axis.values else None,
    )


def _placed(state: State, base: State) -> tuple[Placement, str | None]:
    """It takes the first's hand, unless that is decided for both. A pair has one hand from the start."""
    result, first = state.result, base.result
    if state.reference is not None and state.reference == base.reference:
        return placement(result, first, inverted=result.twin != first.twin), None
    (own, as_it_is), (other, inverted) = placements(result, first)
    if min(first.hand_sigma or 0, result.hand_sigma or 0) >= SURE_SIGMA and first.twin == result.twin:
        return as_it_is, AGAINST if own > CLEARLY * other else None
    is_close = max(own, other) < CLEARLY * min(own, other)
    return as_it_is if own <= other else inverted, EITHER if is_close else None


def _doubts(own: Seen, first: Seen) -> list[str]:
    body = own.occupancy > 0.5
    is_cut = body.sum() > body[1:-1, 1:-1, 1:-1].sum()
    return [UNLIKE] * (overlap(body, first.support) < ALIKE) + [CUT_OFF] * bool(is_cut)


def _fields(own: Seen, directions: np.ndarray, zero: np.ndarray | float) -> dict[str, np.ndarray]:
    offset = own.mean_strain - own.mean_in_fields - zero
    x = voxel_centres(own.support.shape, own.placed.onto.voxel_nm) @ directions.T
    u = own.displacement + np.moveaxis(x @ offset, -1, 0)
    return {
        "density": own.placed.density,
        "support": own.support,
        "projected_displacement": (u - np.nanmean(u[:, own.support], 1).reshape(-1, 1, 1, 1)) * own.support,
        "projected_strain": (own.strain + offset[..., None, None, None]) * own.support,
    }


def _components(projected: np.ndarray, directions: np.ndarray, indices: str) -> np.ndarray:
    """Along x, y and z. Where all are known or none, that takes no more memory."""
    rank, is_known = projected.ndim - 4, np.linalg.norm(directions, axis=0) > 1 - 1e-9
    if np.array_equal(directions, np.eye(3)):
        return projected
    if not is_known.any():
        return np.broadcast_to(np.float32(np.nan), (len(projected), *[3] * rank, *projected.shape[-3:]))
    cosines = np.where(is_known[:, None], directions.T, np.nan).astype(np.float32)
    return np.einsum(indices, *[cosines] * rank, projected)
