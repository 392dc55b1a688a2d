"""A continuous crystal: facets, a smooth displacement field and straight dislocations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import HalfspaceIntersection
from scipy.spatial.transform import Rotation

from ..config.simulated import Dislocation, Simulated
from ..errors import MrbcdiError
from ..lattice import GOLD, cell_axes, g_sample
from .habits import facets
from .mounting import choose_reflections

POISSON_RATIO = 0.35  # typical of metals
WAVES = 10  # in the smooth field; enough for it to have no symmetry


@dataclass(frozen=True)
class Line:
    """A dislocation. `frame` has rows e1 (along the edge part of `burgers`), e2 and the line's direction."""

    point: np.ndarray
    frame: np.ndarray
    burgers: np.ndarray  # nm

    def u(self, x: np.ndarray) -> np.ndarray:
        """Volterra's field in an isotropic solid, with the cut along -e1."""
        a, b = self.frame[:2] @ (x - self.point).T
        r2 = np.maximum(a * a + b * b, 1e-6)
        edge = self.burgers @ self.frame[0] / (4 * (1 - POISSON_RATIO))
        along = edge * 2 * a * b / r2
        across = -edge * ((1 - 2 * POISSON_RATIO) * np.log(r2 / 1e4) + (a * a - b * b) / r2)
        terms = np.column_stack([np.arctan2(b, a), along, across])
        return terms @ np.vstack([self.burgers, self.frame[:2]]) / (2 * np.pi)


@dataclass(frozen=True)
class Crystal:
    """Points `x` have shape (n, 3) and are in the sample frame."""

    lattice: list[float]
    orientation: np.ndarray
    planes: np.ndarray  # rows (unit normal, distance): the convex body is normal.x < distance
    notch: np.ndarray  # the same, for a convex part that is cut away; may have no rows
    waves: np.ndarray  # rows (wave vector, phase, amplitude vector) of the smooth field
    expansion: float
    lines: list[Line]

    def depth(self, x: np.ndarray) -> np.ndarray:
        """The distance below the surface, exact near facets, negative outside."""
        depth = (self.planes[:, 3:] - self.planes[:, :3] @ x.T).min(0)
        if len(self.notch):
            depth = np.minimum(depth, (self.notch[:, :3] @ x.T - self.notch[:, 3:]).max(0))
        return depth

    def inside(self, x: np.ndarray) -> np.ndarray:
        return self.depth(x) > 0

    def path(self, x: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """The length within the crystal of the ray from each point along a unit vector."""

        def span(planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            slopes = planes[:, :3] @ direction
            hits = (planes[:, 3:] - planes[:, :3] @ x.T) / np.where(slopes == 0, 1e-12, slopes)[:, None]
            return hits[slopes < 0].max(0, initial=0), hits[slopes >= 0].min(0, initial=np.inf)

        enter, leave = span(self.planes)
        if not len(self.notch):
            return (leave - enter).clip(0)
        into, out = span(self.notch)
        return (leave - enter).clip(0) - (np.minimum(leave, out) - np.maximum(enter, into)).clip(0)

    def corners(self) -> np.ndarray:
        """The vertices of the convex body."""
        return HalfspaceIntersection(self.planes * (1, 1, 1, -1), np.zeros(3)).intersections

    def points(self, across: int = 48) -> tuple[np.ndarray, float]:
        """The points of a cubic grid that lie inside, and the grid's step."""
        low, high = self.corners().min(0), self.corners().max(0)
        step = float(np.prod(high - low) ** (1 / 3) / across)
        axes = [np.arange(a + step / 2, b, step) for a, b in zip(low, high, strict=True)]
        x = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, 3)
        return x[self.inside(x)], step

    def u(self, x: np.ndarray) -> np.ndarray:
        smooth = np.sin(2 * np.pi * x @ self.waves[:, :3].T + self.waves[:, 3]) @ self.waves[:, 4:]
        return smooth + self.expansion * x + sum(line.u(x) for line in self.lines)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """Shape (n, 3, 3). Of the differences on either side the smaller is taken, which skips the cuts."""
        h, columns, u = 1e-4, [], self.u(x)
        for step in h * np.eye(3):
            ahead, behind = self.u(x + step) - u, u - self.u(x - step)
            columns.append(np.where(abs(ahead) < abs(behind), ahead, behind) / h)
        return np.stack(columns, -1)

    def mean_gradient(self) -> np.ndarray:
        return self.gradient(self.points(32)[0]).mean(0)

    def strain(self, x: np.ndarray) -> np.ndarray:
        gradient = self.gradient(x)
        return (gradient + gradient.transpose(0, 2, 1)) / 2

    def core_distance(self, x: np.ndarray) -> np.ndarray:
        """The distance to the nearest dislocation line."""
        distances = [np.hypot(*(line.frame[:2] @ (x - line.point).T)) for line in self.lines]
        return np.min([np.full(len(x), np.inf), *distances], axis=0)


def make_crystal(
    settings: Simulated, lattice: Sequence[float] | None = None, orientation: Sequence[float] | None = None
) -> Crystal:
    """Draw a crystal. `orientation` is a rotation vector in degrees."""
    rng = np.random.default_rng([settings.seed, 0])
    cell = [float(value) for value in lattice or GOLD]
    rotation = Rotation.from_quat(rng.normal(size=4)).as_matrix()
    if orientation is not None:
        rotation = Rotation.from_rotvec(list(orientation), degrees=True).as_matrix()
    planes, notch = facets(settings.shape, settings.size_nm, rng, rotation if settings.aligned else None)
    wave_vectors = rng.normal(size=(WAVES, 3)) * 0.5 / settings.size_nm
    waves = np.column_stack([wave_vectors, rng.uniform(0, 2 * np.pi, WAVES), rng.normal(size=(WAVES, 3))])
    crystal = Crystal(cell, rotation, planes, notch, waves, 0.0, [])

    x = crystal.points(20)[0]
    g = g_sample(cell, rotation, np.transpose(choose_reflections(settings, cell, rotation)))
    scale = settings.phase_turns / np.ptp(crystal.u(x) @ g, axis=0).max()
    deep = x[crystal.depth(x) > 0.5 * crystal.depth(x).max()]
    axes = rotation @ cell_axes(cell)
    lines = [_line(dislocation, axes, rng.choice(deep)) for dislocation in settings.dislocations]
    waves = np.column_stack([waves[:, :4], scale * waves[:, 4:]])
    return replace(crystal, waves=waves, expansion=settings.strain, lines=lines)


def _line(dislocation: Dislocation, axes: np.ndarray, random_point: np.ndarray) -> Line:
    burgers = axes @ dislocation.burgers
    direction = axes @ (dislocation.line or dislocation.burgers)
    if not (burgers.any() and direction.any()):
        raise MrbcdiError("simulated.dislocations: burgers and line must not be zero")
    direction /= np.linalg.norm(direction)
    point = random_point if dislocation.through_nm is None else np.array(dislocation.through_nm, float)
    # A screw has no edge part, so its cut is free: it runs away from the centre.
    options = (v - (v @ direction) * direction for v in (burgers, -point, *np.eye(3)))
    e1 = next(v / np.linalg.norm(v) for v in options if np.linalg.norm(v) > 1e-6)
    return Line(point, np.array([e1, np.cross(direction, e1), direction]), burgers)
