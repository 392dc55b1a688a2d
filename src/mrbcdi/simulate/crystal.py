"""A continuous crystal: facets, a smooth displacement field, a strained surface and defects."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import HalfspaceIntersection
from scipy.spatial.transform import Rotation
from scipy.special import softmax

from ..config.simulated import Dislocation, Pocket, Simulated
from ..errors import MrbcdiError
from ..lattice import GOLD, cell_axes, g_sample
from .defects import Ball, Lamella, Line, Loop
from .habits import facets
from .mounting import choose_reflections

WAVES = 10  # in the smooth field; enough for it to have no symmetry
EDGE_NM = 4  # over which one facet's strain gives way to the next's
LOOP_SIDES = 6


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
    loops: list[Loop] = field(default_factory=list)
    inclusions: list[Ball] = field(default_factory=list)
    voids: list[Ball] = field(default_factory=list)
    twins: list[Lamella] = field(default_factory=list)
    facet_strains: np.ndarray | None = None  # along the normal, at the surface, for each of `planes`
    skin_nm: float = 0  # the depth over which they fall by 1/e

    @property
    def dislocations(self) -> list[Line | Loop]:
        return [*self.lines, *self.loops]

    def depth(self, x: np.ndarray) -> np.ndarray:
        """The distance below the surface, exact near facets, negative outside."""
        depth = (self.planes[:, 3:] - self.planes[:, :3] @ x.T).min(0)
        if len(self.notch):
            depth = np.minimum(depth, (self.notch[:, :3] @ x.T - self.notch[:, 3:]).max(0))
        return np.min([depth, *(-void.depth(x) for void in self.voids)], axis=0)

    def depth_seen(self, x: np.ndarray, g: np.ndarray) -> np.ndarray:
        """The same for the part that diffracts into the reflection g."""
        axes = self.orientation @ cell_axes(self.lattice)
        hidden = (-twin.depth(x) for twin in self.twins if not twin.diffracts(g, axes))
        return np.min([self.depth(x), *hidden], axis=0)

    def density(self, x: np.ndarray, edge_nm: float = 1e-9) -> np.ndarray:
        """Within the body. It changes over `edge_nm` at an inclusion."""
        steps = ((ball.density - 1) * (ball.depth(x) / edge_nm + 0.5).clip(0, 1) for ball in self.inclusions)
        return sum(steps, np.ones(len(x)))

    def inside(self, x: np.ndarray) -> np.ndarray:
        return self.depth(x) > 0

    def path(self, x: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """The length within the crystal of the ray from each point along a unit vector."""

        def span(planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            slopes = planes[:, :3] @ direction
            hits = (planes[:, 3:] - planes[:, :3] @ x.T) / np.where(slopes == 0, 1e-12, slopes)[:, None]
            return hits[slopes < 0].max(0, initial=0), hits[slopes >= 0].min(0, initial=np.inf)

        enter, leave = span(self.planes)
        length = (leave - enter).clip(0) - sum(void.path(x, direction) for void in self.voids)
        if not len(self.notch):
            return length
        into, out = span(self.notch)
        return length - (np.minimum(leave, out) - np.maximum(enter, into)).clip(0)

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
        return smooth + self.expansion * x + sum(defect.u(x) for defect in self.dislocations) + self.fine_u(x)

    def fine_u(self, x: np.ndarray) -> np.ndarray:
        """The part of u that is due to the inclusions and the strained surface."""
        u = sum((ball.u(x) for ball in self.inclusions), np.zeros(x.shape))
        if self.facet_strains is not None:
            depths = self.planes[:, 3] - x @ self.planes[:, :3].T
            weights = softmax(-depths / EDGE_NM, axis=1) * np.exp(-depths / self.skin_nm)
            u += self.skin_nm * (weights * self.facet_strains) @ self.planes[:, :3]
        return u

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
        """The distance to the nearest dislocation line, fault or twin boundary."""
        distances = [defect.distance(x) for defect in self.dislocations]
        walls = [np.abs(twin.depth(x)) for twin in self.twins]
        return np.min([np.full(len(x), np.inf), *distances, *walls], axis=0)


def make_crystal(
    settings: Simulated, lattice: Sequence[float] | None = None, orientation: Sequence[float] | None = None
) -> Crystal:
    """Draw a crystal. `orientation` is a rotation vector in degrees."""
    rng = np.random.default_rng([settings.seed, 0])
    cell = [float(value) for value in lattice or GOLD]
    rotation = Rotation.from_quat(rng.normal(size=4)).as_matrix()
    if orientation is not None:
        rotation = Rotation.from_rotvec(list(orientation), degrees=True).as_matrix()
    aligned = settings.aligned or settings.shape == "wulff"
    planes, notch = facets(settings.shape, settings.size_nm, rng, rotation if aligned else None)
    wave_vectors = rng.normal(size=(WAVES, 3)) * 0.5 / settings.size_nm
    waves = np.column_stack([wave_vectors, rng.uniform(0, 2 * np.pi, WAVES), rng.normal(size=(WAVES, 3))])
    crystal = Crystal(cell, rotation, planes, notch, waves, 0.0, [])

    x = crystal.points(20)[0]
    g = g_sample(cell, rotation, np.transpose(choose_reflections(settings, cell, rotation)))
    scale = settings.phase_turns / np.ptp(crystal.u(x) @ g, axis=0).max()
    deep = x[crystal.depth(x) > 0.5 * crystal.depth(x).max()]
    axes = rotation @ cell_axes(cell)
    defects = [_dislocation(one, axes, g, rng.choice(deep)) for one in settings.dislocations]
    balls: list[Ball] = []
    for pocket in (*settings.inclusions, *settings.voids):
        balls.append(_ball(pocket, x, np.min([crystal.depth(x), *(-b.depth(x) for b in balls)], axis=0), rng))
    normals = [g_sample(cell, rotation, twin.plane) for twin in settings.twins]
    strains = settings.surface_strain * rng.uniform(-1, 1, len(planes))
    return replace(
        crystal,
        waves=np.column_stack([waves[:, :4], scale * waves[:, 4:]]),
        expansion=settings.strain,
        lines=[defect for defect in defects if isinstance(defect, Line)],
        loops=[defect for defect in defects if isinstance(defect, Loop)],
        inclusions=balls[: len(settings.inclusions)],
        voids=balls[len(settings.inclusions) :],
        twins=[
            Lamella(normal / np.linalg.norm(normal), twin.from_nm, twin.from_nm + twin.thickness_nm)
            for twin, normal in zip(settings.twins, normals, strict=True)
        ],
        facet_strains=strains if settings.surface_strain else None,
        skin_nm=settings.surface_depth_nm,
    )


def _ball(pocket: Pocket, x: np.ndarray, room: np.ndarray, rng: np.random.Generator) -> Ball:
    """Unless its place is given, it lies clear of the surface and of the others, as far as `room` allows."""
    centre = rng.choice(x[room >= min(2.5 * pocket.radius_nm, room.max())])
    properties = pocket.model_dump(include={"radius_nm", "strain", "density"})
    return Ball(np.array(pocket.at_nm or centre, float), **properties)


def _dislocation(
    dislocation: Dislocation, axes: np.ndarray, g: np.ndarray, random_point: np.ndarray
) -> Line | Loop:
    burgers = axes @ dislocation.burgers
    direction = axes @ (dislocation.line or dislocation.burgers)
    if not (burgers.any() and direction.any()):
        raise MrbcdiError("simulated.dislocations: burgers and line must not be zero")
    direction /= np.linalg.norm(direction)
    point = random_point if dislocation.through_nm is None else np.array(dislocation.through_nm, float)
    # A screw has no edge part, so its cut is free: it runs away from the centre.
    options = (v - (v @ direction) * direction for v in (burgers, -point, *np.eye(3)))
    e1 = next(v / np.linalg.norm(v) for v in options if np.linalg.norm(v) > 1e-6)
    frame = np.array([e1, np.cross(direction, e1), direction])
    partial = not np.allclose(burgers @ g, np.round(burgers @ g), atol=0.01)
    if not dislocation.loop_radius_nm:
        return Line(point, frame, burgers, partial)
    around = 2 * np.pi * np.arange(LOOP_SIDES) / LOOP_SIDES
    return Loop(
        point + dislocation.loop_radius_nm * np.c_[np.cos(around), np.sin(around)] @ frame[:2],
        burgers,
        partial,
    )
