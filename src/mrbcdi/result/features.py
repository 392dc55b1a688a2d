"""The features that a reconstruction lists. Vectors are in the sample frame, unless they say not."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Fault:
    """A piece of a plane across which u steps by a vector that some reflection sees."""

    normal: list[float]
    """A unit vector."""
    hkl: list[int] | None
    """The plane's indices; None where no low ones fit."""
    centre_nm: list[float]
    """The middle of the piece."""
    area_nm2: float
    """Its area."""
    step_nm: list[float]
    """u on the side that `normal` points to, less u on the other: the shortest vector with these phases."""
    displacement: list[float] | None
    """That step in units of the cell's axes. None unless the reflections span space."""
    turns: list[float]
    """g.step for each scan, from -1/2 to 1/2."""


@dataclass(frozen=True)
class Domain:
    """The part of the crystal that one set of reflections sees."""

    seen_by: list[bool]
    """For each scan."""
    volume_nm3: float
    """Its volume."""
    directions: list[list[float]]
    """Orthonormal rows along which those reflections determine u."""
    normal: list[float] | None
    """The unit normal of its boundary with other domains. None where that is not flat."""
    hkl: list[int] | None
    """The boundary's indices in the lattice of the reflections; None where no low ones fit."""


@dataclass(frozen=True)
class Inclusion:
    """A compact region whose lattice is expanded or contracted."""

    centre_nm: list[float]
    """Its centre."""
    radius_nm: float
    """Of a sphere with its volume."""
    strain: float
    """A third of its dilatation, beyond the crystal's around it."""
    semi_axes_nm: list[float] | None = None
    """Of an ellipsoid with its second moments, longest first."""
    axes: list[list[float]] | None = None
    """Their unit vectors, as rows."""

    def holds(self, x_nm: np.ndarray) -> np.ndarray:
        """Whether these points, on a last axis, lie within that ellipsoid."""
        along = (x_nm - self.centre_nm) @ np.transpose(self.axes or np.eye(3))
        return np.linalg.norm(along / (self.semi_axes_nm or self.radius_nm), axis=-1) < 1
