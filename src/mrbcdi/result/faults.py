"""Stacking faults: flat sheets of kinks, across which the phases step by the same amounts everywhere.

The voxels that a fault cuts hold a mixture of both sides. So u and its gradient are taken from the others,
and carried on to the fault from each side.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..body import kinks
from ..data import Experiment, voxel_centres
from ..lattice import cell_axes, plane_indices, spanned_directions
from ..solve.lift import displacement_for
from .features import Fault
from .shifts import invisible_shifts, wrapped
from .support import blurred

# Lengths are in voxels. All were chosen on fits of simulated crystals with known faults.
HALF_THICKNESS = 0.9  # half a cube's diagonal, so that the sheet holds every voxel that the plane cuts
CLEAR = (1.7, 2.7)  # from the plane, of the two points on each side from which the phase is carried on to it
SMALLEST_STEP, SAME_STEP = 0.8, 0.6  # radians, in the reflection where it is largest
SMALLEST_AREA = 15
DISC = 21  # voxels of the sheet; a disc about four across
CALMING = {2.1: 0.7, 3.1: 1.0}  # the blur that close to a fault, where its partial is further away
MOST_PLANES, GUESSES = 8, 400


def find_faults(
    experiment: Experiment, u: np.ndarray, support: np.ndarray, voxel_nm: float
) -> tuple[list[Fault], np.ndarray]:
    """The faults, and a map that has each one's number in the voxels that it cuts."""
    turns, x = np.tensordot(experiment.g, u, 1), voxel_centres(support.shape, 1)
    points = x[kinks(turns, support).any(0) & ndimage.binary_erosion(support)]
    phasors, rng = np.exp(2j * np.pi * turns), np.random.default_rng(0)
    faults, numbers = [], np.zeros(support.shape, np.uint8)
    for _ in range(MOST_PLANES):
        if len(points) < SMALLEST_AREA:
            break
        centre, normal = _likeliest_plane(points, rng)
        near = np.abs((points - centre) @ normal) < 2 * HALF_THICKNESS
        cut = support & (np.abs((x - centre) @ normal) < HALF_THICKNESS)
        feet = x[cut] - np.outer((x[cut] - centre) @ normal, normal)
        kinked = KDTree(points[near]).query(feet)[0] < 1
        points = points[~near]
        if found := _common_step(phasors, support & (numbers == 0), feet, normal, kinked):
            step, on = found
            area_nm2 = on.sum() / (2 * HALF_THICKNESS) * voxel_nm**2
            faults.append(_described(experiment, normal, feet[on].mean(0) * voxel_nm, area_nm2, step))
            numbers[cut] = np.where(on, len(faults), numbers[cut])
    return faults, numbers


def without_faults(
    faults: list[Fault], numbers: np.ndarray, dropped: list[Fault]
) -> tuple[list[Fault], np.ndarray]:
    """The others, and their map."""
    kept = [fault for fault in faults if fault not in dropped]
    renumbered = [0, *(kept.index(fault) + 1 if fault in kept else 0 for fault in faults)]
    return kept, np.array(renumbered, numbers.dtype)[numbers]


def _likeliest_plane(points: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A point and the normal: the best of some planes through three points, then fitted to its neighbours."""
    a, b, c = points[rng.integers(len(points), size=(3, GUESSES))]
    normals = np.cross(b - a, c - a) + 1e-9
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    best = (np.abs(points @ normals.T - (a * normals).sum(1)) < HALF_THICKNESS).sum(0).argmax()
    centre, normal = a[best], normals[best]
    for _ in range(4):
        near = points[np.abs((points - centre) @ normal) < 2 * HALF_THICKNESS]
        centre = near.mean(0)
        normal = np.linalg.eigh((near - centre).T @ (near - centre))[1][:, 0]
    return centre, normal


def _common_step(
    phasors: np.ndarray, usable: np.ndarray, feet: np.ndarray, normal: np.ndarray, kinked: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The step in turns that most `kinked` points of a plane share, and which of all its points have it."""
    offsets = np.multiply.outer(np.outer([1, -1], CLEAR), normal)[:, :, None]
    places = np.moveaxis(feet + offsets + (np.array(usable.shape) - 1) / 2, -1, 0)
    valid = (ndimage.map_coordinates(usable * 1.0, places, order=1) > 0.7).all((0, 1))
    near, far = np.stack(
        [ndimage.map_coordinates(p * usable, places, order=1).swapaxes(0, 1) for p in phasors], 1
    )
    sides = np.angle(near) + np.angle(near * far.conj()) * CLEAR[0] / (CLEAR[1] - CLEAR[0])
    steps = np.exp(1j * (sides[:, 0] - sides[:, 1])).T[valid]

    def apart(first: np.ndarray, second: np.ndarray | float) -> np.ndarray:
        return np.abs(np.angle(first * np.conj(second))).max(-1)

    large = steps[kinked[valid] & (apart(steps, 1) > SMALLEST_STEP)]
    alike = apart(large[:: len(large) // 200 + 1, None], large) < SAME_STEP
    if alike.sum(1).max(initial=0) < 2 * HALF_THICKNESS * SMALLEST_AREA:
        return None
    step, nearest = large[alike[alike.sum(1).argmax()]].mean(0), KDTree(feet[valid]).query(feet, DISC)[1]
    # Along a core the phases seem to step too, but only in a narrow band.
    if not (apart(steps, step) < SAME_STEP)[nearest[valid & kinked]].all(1).any():
        return None
    on = (apart(steps, step) < apart(steps, 1))[nearest[:, : DISC // 3]].mean(1) > 0.5
    # Towards the partial at its edge, the step seems smaller.
    within = np.minimum(KDTree(feet[~on]).query(feet[valid])[0], len(feet))
    middle = steps[within >= np.quantile(within[on[valid]], 0.75)]
    return (np.angle(step) + np.median(np.angle(middle / step), axis=0)) / (2 * np.pi), on


def _described(
    experiment: Experiment, normal: np.ndarray, centre_nm: np.ndarray, area_nm2: float, turns: np.ndarray
) -> Fault:
    g, axes = experiment.g, experiment.orientation @ cell_axes(experiment.lattice)
    if tuple((normal @ axes).round(1)) < (0, 0, 0):
        normal, turns = -normal, -turns
    shifts = invisible_shifts(np.array([scan.hkl for scan in experiment.scans]), g)
    [step] = wrapped(displacement_for(g, turns[:, None]).T, shifts)
    return Fault(
        normal=normal.tolist(),
        hkl=plane_indices(normal, axes),
        centre_nm=centre_nm.tolist(),
        area_nm2=float(area_nm2),
        step_nm=step.tolist(),
        displacement=np.linalg.solve(axes, step).tolist() if len(spanned_directions(g)) == 3 else None,
        turns=(g @ step - np.round(g @ step)).tolist(),
    )


def sides(faults: Sequence[Fault], shape: tuple[int, ...], voxel_nm: float) -> np.ndarray:
    """1 where a voxel lies on the side of each fault's plane that its normal points to, else -1."""
    x = voxel_centres(shape, voxel_nm)
    return np.array([np.where((x - f.centre_nm) @ f.normal > 0, 1, -1) for f in faults], int).reshape(
        -1, *shape
    )


def healed(
    u: np.ndarray, gradient: np.ndarray, sound: np.ndarray, cut: np.ndarray, side: np.ndarray, voxel_nm: float
) -> tuple[np.ndarray, np.ndarray]:
    """Both fields, carried from the `sound` voxels into the `cut` ones that lie on the same `sides`."""
    u, gradient = u.copy(), gradient.copy()
    cell = np.tensordot(2 ** np.arange(len(side)), side, 1)
    for number in np.unique(cell[cut]):
        own = sound & (cell == number)
        targets, sources = np.argwhere(cut & (cell == number)), np.argwhere(own if own.any() else sound)
        sources = sources[KDTree(sources).query(targets)[1]]
        gradient[:, :, *targets.T] = slopes = gradient[:, :, *sources.T]
        u[:, *targets.T] = u[:, *sources.T] + np.einsum("ijn,nj->in", slopes, voxel_nm * (targets - sources))
    return u, gradient


def calmed(
    gradient: np.ndarray, faults: Sequence[Fault], cut: np.ndarray, support: np.ndarray, voxel_nm: float
) -> np.ndarray:
    """The gradient without the ringing beside faults. It is smooth across them, except at their partials."""
    if not faults:
        return gradient
    x = voxel_centres(support.shape, voxel_nm)
    height = np.min([np.abs((x - f.centre_nm) @ f.normal) for f in faults], 0) / voxel_nm
    sound, calm = support & ~cut, gradient
    beyond = sound & (height < HALF_THICKNESS)
    to_fault, to_beyond = map(ndimage.distance_transform_edt, (~cut, ~beyond))
    for reach, sigma in CALMING.items():
        near = support & (to_fault < reach) & (to_beyond > reach)
        weight = sound * np.where(near, height / reach, 1).clip(max=1) ** 2  # ringing falls as 1 / height
        calm = np.where(near, blurred(gradient, sigma, weight), calm)
    return calm


def crossings(steps: np.ndarray, crossed: np.ndarray, vectors: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Which faults each step of u holds, as -1, 0 or 1, given the sense in which it `crossed` their planes.

    A fault ends at a partial dislocation, so each crossing counts only if it leaves less of the step.
    """
    taken, least = np.zeros_like(crossed), np.full(len(steps), np.inf)
    for choice in product((0, 1), repeat=len(vectors)):
        left = np.linalg.norm(wrapped(steps - (crossed * choice) @ vectors, shifts), axis=1)
        taken[left < least], least = (crossed * choice)[left < least], np.minimum(left, least)
    return taken
