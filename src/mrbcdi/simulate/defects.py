"""The elastic fields of defects in an unbounded isotropic solid. Points `x` have shape (n, 3)."""

from dataclasses import dataclass

import numpy as np

POISSON_RATIO = 0.35  # typical of metals


@dataclass(frozen=True)
class Line:
    """A dislocation. `frame` has rows e1 (along the edge part of `burgers`), e2 and the line's direction."""

    point: np.ndarray
    frame: np.ndarray
    burgers: np.ndarray  # nm
    partial: bool = False  # whether some reflection sees its cut, which is then a fault

    def u(self, x: np.ndarray) -> np.ndarray:
        """Volterra's field in an isotropic solid, with the cut along -e1."""
        a, b = self.frame[:2] @ (x - self.point).T
        r2 = np.maximum(a * a + b * b, 1e-6)
        edge = self.burgers @ self.frame[0] / (4 * (1 - POISSON_RATIO))
        along = edge * 2 * a * b / r2
        across = -edge * ((1 - 2 * POISSON_RATIO) * np.log(r2 / 1e4) + (a * a - b * b) / r2)
        terms = np.column_stack([np.arctan2(b, a), along, across])
        return terms @ np.vstack([self.burgers, self.frame[:2]]) / (2 * np.pi)

    def distance(self, x: np.ndarray) -> np.ndarray:
        """To the core, or to the fault that it bounds."""
        a, b = self.frame[:2] @ (x - self.point).T
        return np.hypot(a.clip(0) if self.partial else a, b)


@dataclass(frozen=True)
class Loop:
    """A dislocation round a regular polygon, which is its cut."""

    corners: np.ndarray  # (sides, 3), in the line's direction
    burgers: np.ndarray  # nm
    partial: bool = False

    def u(self, x: np.ndarray) -> np.ndarray:
        """Burgers's formula, summed over the sides as in Barnett, Phil. Mag. A 51, 383 (1985)."""

        def towards(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            length = np.linalg.norm(point - x, axis=1, keepdims=True).clip(1e-9)
            return (point - x) / length, length

        u, (centre, _) = np.zeros(x.shape), towards(self.corners.mean(0))
        for start, end in zip(self.corners, np.roll(self.corners, -1, 0), strict=True):
            (a, to_a), (b, to_b) = towards(start), towards(end)
            tangent, across = (end - start) / np.linalg.norm(end - start), np.cross(a, b)
            cosine = (a * b).sum(1)
            solid_angle = 2 * np.arctan2((across * centre).sum(1), 1 + cosine + ((a + b) * centre).sum(1))
            ratio = (to_b[:, 0] * (1 + b @ tangent) + 1e-9) / (to_a[:, 0] * (1 + a @ tangent) + 1e-9)
            elastic = (a + b) * (across @ self.burgers / (1 + cosine + 1e-9))[:, None]
            elastic -= (1 - 2 * POISSON_RATIO) * np.outer(np.log(ratio), np.cross(self.burgers, tangent))
            u += elastic / (2 - 2 * POISSON_RATIO) + np.outer(solid_angle, self.burgers)
        return u / (4 * np.pi)

    def distance(self, x: np.ndarray) -> np.ndarray:
        """To the core, or to the fault that it bounds."""
        centre, sides = self.corners.mean(0), np.roll(self.corners, -1, 0) - self.corners
        offsets = x[:, None] - self.corners
        along = ((offsets * sides).sum(2) / (sides * sides).sum(1)).clip(0, 1)
        to_core = np.linalg.norm(offsets - along[..., None] * sides, axis=2).min(1)
        normal = np.cross(*sides[:2]) / np.linalg.norm(np.cross(*sides[:2]))
        over = (offsets * np.cross(normal, sides)).sum(2).min(1) > 0
        return np.where(over & self.partial, np.abs((x - centre) @ normal), to_core)


@dataclass(frozen=True)
class Ball:
    """A coherent inclusion, or a void."""

    centre: np.ndarray
    radius_nm: float
    strain: float = 0  # within it, along every direction
    density: float = 1  # within it, over the crystal's

    def u(self, x: np.ndarray) -> np.ndarray:
        radii = np.linalg.norm(x - self.centre, axis=1, keepdims=True) / self.radius_nm
        return self.strain * (x - self.centre) / radii.clip(1) ** 3

    def depth(self, x: np.ndarray) -> np.ndarray:
        return self.radius_nm - np.linalg.norm(x - self.centre, axis=1)

    def path(self, x: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """The length within it of the ray from each point along a unit vector."""
        middle = (self.centre - x) @ direction
        half = np.sqrt((self.radius_nm**2 - np.square(self.centre - x).sum(1) + middle**2).clip(0))
        return (middle + half).clip(0) - (middle - half).clip(0)


@dataclass(frozen=True)
class Lamella:
    """Where `low < normal.x < high`, the lattice is the mirror image of the crystal's."""

    normal: np.ndarray
    low: float
    high: float

    def depth(self, x: np.ndarray) -> np.ndarray:
        return np.minimum(x @ self.normal - self.low, self.high - x @ self.normal)

    def diffracts(self, g: np.ndarray, axes: np.ndarray) -> bool:
        """Whether the twin domain has the reflection g too. `axes` has the cell's as columns."""
        hkl = (g - 2 * (g @ self.normal) * self.normal) @ axes
        return bool(np.allclose(hkl, hkl.round(), atol=1e-3))
