"""The `simulated` section of a sample."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, model_validator

from .base import Hkl, Section, Vector
from .measured import Refine

WindowSide = Annotated[int, Field(ge=16, le=512)]
Counts = Annotated[float, Field(ge=10, le=1e9)]


class Dislocation(Section):
    """A dislocation in an isotropic solid. Its cut lies in its glide plane, and for a partial is a fault."""

    burgers: Vector
    """The Burgers vector, in units of the cell's axes."""
    line: Vector | None = None
    """The line's direction, in units of the cell's axes. Left out, it is a screw."""
    through_nm: Vector | None = None
    """A point on the line, from the crystal's centre in the sample frame. Left out, it is random."""
    loop_radius_nm: PositiveFloat | None = None
    """Makes it a hexagonal loop about that point, with `line` as its axis. Without `line` it is prismatic."""


class Pocket(Section):
    """A spherical void."""

    radius_nm: PositiveFloat
    """Its radius."""
    at_nm: Vector | None = None
    """Its centre, from the crystal's in the sample frame. Left out, it is random."""


class Inclusion(Pocket):
    """A coherent sphere, or the core of a core-shell particle."""

    strain: Annotated[float, Field(gt=-0.05, lt=0.05)] = 2e-3
    """Its expansion along every direction."""
    density: Annotated[float, Field(ge=0.1, le=10)] = 1
    """How strongly it scatters, against the crystal around it."""


class Twin(Section):
    """A twin domain: a slab whose lattice is the mirror image of the crystal's."""

    plane: Hkl = (1, 1, 1)
    """The mirror plane, which is also the boundary's."""
    from_nm: float = 0
    """Where it begins, from the crystal's centre along that plane's normal."""
    thickness_nm: PositiveFloat = 5000
    """Its thickness. By default it runs to the surface."""


class Raw(Section):
    """Write the scans as raw files of APS 34-ID-C, with their usual flaws, and read them as if measured."""

    refine: Refine = Refine()
    """As `measured.refine`."""
    jitter_steps: Annotated[float, Field(ge=0, le=3)] = 0
    """The rms error of each frame's angle. The files record neither this nor the flaws below."""
    flicker: Annotated[float, Field(ge=0, le=1)] = 0
    """The rms change of the log of each frame's flux."""
    distance_error: Annotated[float, Field(ge=-0.2, le=0.2)] = 0
    """The detector's true distance over the recorded one, less 1."""
    roll_deg: Annotated[float, Field(ge=-20, le=20)] = 0
    """The detector's right-handed turn about the direct beam."""
    beam_nm: PositiveFloat | None = None
    """A Gaussian beam's full width at half intensity. In each scan it misses by a fifth of that (rms)."""
    pixel_area: bool = False
    """Integrate over each pixel, and not only at its centre."""
    turn_pixels: Annotated[float, Field(ge=0, le=10)] = 0
    """The particle turns in a random walk about each axis, by angles that move its peak so far (rms)."""
    moved_pixels: Annotated[float, Field(ge=0, le=0.25)] = 0
    """The rms change of the pixels' areas, as their borders move. The whitefield shows only the areas."""
    stale_flat: Annotated[float, Field(ge=0, le=0.5)] = 0
    """The rms change of the log of each pixel's efficiency since the whitefield was taken."""
    dead_time: Annotated[float, Field(ge=0, le=0.6)] = 0
    """The share of its photons that a scan's brightest pixel fails to count."""


class Simulated(Section):
    """A continuous crystal, and the scans to take of it."""

    seed: NonNegativeInt = 0
    """Draws the facets, the field, the noise and, unless the sample gives it, the orientation."""
    shape: Literal["faceted", "plate", "rod", "concave", "d-shaped", "wulff"] = "faceted"
    """The crystal's habit. `wulff` has the {111} and {100} facets of a cubic metal."""
    aligned: bool = False
    """Put a prism's axis along z of the crystal frame and the D's flat across x, and not at random."""
    size_nm: Annotated[float, Field(ge=10, le=5000)] = 400
    """The distance between the crystal's furthest corners."""
    phase_turns: Annotated[float, Field(ge=0, le=20)] = 0.4
    """The range of the smooth field's phase over the crystal, in the reflection where it is largest."""
    strain: Annotated[float, Field(gt=-0.01, lt=0.01)] = 0
    """A uniform expansion of the lattice."""
    dislocations: tuple[Dislocation, ...] = ()
    """Dislocations that cross the crystal, and loops."""
    inclusions: Annotated[tuple[Inclusion, ...], Field(max_length=100)] = ()
    """Up to 100 inclusions."""
    voids: Annotated[tuple[Pocket, ...], Field(max_length=100)] = ()
    """Up to 100 voids."""
    twins: Annotated[tuple[Twin, ...], Field(max_length=10)] = ()
    """Up to 10 twin domains. A reflection that the mirrored lattice lacks does not see them."""
    surface_strain: Annotated[float, Field(ge=0, lt=0.05)] = 0
    """Each facet is strained along its normal, by a random amount of either sign up to this."""
    surface_depth_nm: Annotated[float, Field(ge=1)] = 12
    """The depth over which that strain falls by 1/e."""
    reflections: Annotated[int, Field(ge=1, le=12)] | Annotated[tuple[Hkl, ...], Field(min_length=1)] = 5
    """A list of hkl, or how many to choose by mutual orthogonality."""
    peak_counts: Counts | tuple[Counts, ...] = 1e5
    """Expected photons in a scan's brightest voxel: one number, or one for each reflection."""
    window: tuple[WindowSide, WindowSide, WindowSide] = (128, 128, 128)
    """Frames, rows and columns of each scan."""
    oversampling: Annotated[float, Field(ge=1, le=20)] = 3.5
    """The field of view over `size_nm`."""
    energy_kev: Annotated[float, Field(ge=2, le=100)] = 9
    """The photon energy."""
    coherence_nm: PositiveFloat | None = None
    """The standard deviation of the beam's Gaussian degree of coherence. Left out, coherence is full."""
    background: NonNegativeFloat = 0
    """Expected flat counts in each voxel."""
    raw: Raw | None = None

    @property
    def scans(self) -> int:
        return self.reflections if isinstance(self.reflections, int) else len(self.reflections)

    @property
    def peaks(self) -> tuple[float, ...]:
        """`peak_counts` for each scan."""
        return self.peak_counts if isinstance(self.peak_counts, tuple) else (self.peak_counts,) * self.scans

    @model_validator(mode="after")
    def _has_counts_for_each_scan(self) -> Self:
        if len(self.peaks) != self.scans:
            raise ValueError(f"peak_counts lists {len(self.peaks)} values for {self.scans} reflections")
        return self
