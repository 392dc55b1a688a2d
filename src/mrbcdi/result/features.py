"""The features that a reconstruction lists. Vectors are in the sample frame, unless they say not."""

from dataclasses import dataclass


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
    """A coherent sphere whose lattice is evenly expanded or contracted."""

    centre_nm: list[float]
    """Its centre."""
    radius_nm: float
    """Its radius."""
    strain: float
    """Along every direction within it, beyond the crystal's there."""
