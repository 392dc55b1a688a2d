"""Stacking faults: flat sheets of kinks, across which the phases step by the same amounts everywhere.

The voxels that a fault cuts hold a mixture of both sides. So they are marked, and have no strain.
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
from .reconstruction import Reconstruction
from .shifts import invisible_shifts, wrapped

# Lengths are in voxels. All were chosen on fits of simulated crystals with known faults.
HALF_THICKNESS = 0.9  # half a cube's diagonal, so that the sheet holds every voxel that the plane cuts
CLEAR = (1.7, 2.7)  # from the plane, of the two points on each side from which the phase is carried on to it
SMALLEST_STEP, SAME_STEP = 0.8, 0.6  # radians, in the reflection where it is largest
SMALLEST_AREA = 15
DISC = 21  # voxels of the sheet; a disc about four across
KINKED = 0.9  # of a sheet; faults give 0.99 or more, and planes through a strong inclusion up to 0.81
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
    if kinked[on & valid].mean() < KINKED:
        return None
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


def carried_to_faults(result: Reconstruction) -> np.ndarray:
    """The projected u with each fault's whole step at its plane, for tracing lines."""
    u, cut = result.projected_displacement.copy(), result.support & ~result.unfaulted
    side = sides(result.faults, cut.shape, result.voxel_nm)
    cell = np.tensordot(2 ** np.arange(len(side)), side, 1)
    for number in np.unique(cell[cut]):
        own = result.unfaulted & (cell == number)
        targets, sources = (
            np.argwhere(cut & (cell == number)),
            np.argwhere(own if own.any() else result.unfaulted),
        )
        sources = sources[KDTree(sources).query(targets)[1]]
        slopes, moves = result.projected_gradient[:, :, *sources.T], result.voxel_nm * (targets - sources)
        u[:, *targets.T] = u[:, *sources.T] + np.einsum("ijn,nj->in", slopes, moves)
    return u


def crossings(steps: np.ndarray, crossed: np.ndarray, vectors: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Which faults each step of u holds, as -1, 0 or 1, given the sense in which it `crossed` their planes.

    A fault ends at a partial dislocation, so each crossing counts only if it leaves less of the step.
    """
    taken, least = np.zeros_like(crossed), np.full(len(steps), np.inf)
    for choice in product((0, 1), repeat=len(vectors)):
        left = np.linalg.norm(wrapped(steps - (crossed * choice) @ vectors, shifts), axis=1)
        taken[left < least], least = (crossed * choice)[left < least], np.minimum(left, least)
    return taken
