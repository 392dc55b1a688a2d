"""What passes between the stages.

Vectors are in the sample frame. Lengths are in nm, reciprocal lengths in 1/nm without 2 pi.
The field names are the names in the stores (see `store`), so they are part of the file format.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from .lattice import spanned_directions

BOX = (-3, -2, -1)  # the axes of a box, in any array on it
MIN_SIDE = 4  # voxels along each axis of a scan
OUTSIDE = -12.0  # the alpha that marks a voxel as outside a fit's envelope; its density is 4e-11


@dataclass(frozen=True)
class Chip:
    """Which pixel of the saved frames recorded each voxel of a scan whose first axis is its frames."""

    name: str  # the same for scans that the same pixels recorded, with the same flat field
    flat: np.ndarray  # by pixel: the efficiency that the scan's gain includes; 0 for the bad ones
    rows: np.ndarray  # (frames, rows of the scan); they differ between frames only if those were slid
    columns: np.ndarray

    def take(self, indices: Sequence[np.ndarray | slice]) -> Self:
        frames, rows, columns = indices
        return replace(self, rows=self.rows[frames][:, rows], columns=self.columns[frames][:, columns])

    @property
    def pixels(self) -> np.ndarray:
        """Each voxel's index in the flattened frame. If all frames have the same, only one is given."""
        frames = slice(None if np.ptp(self.rows, 0).any() or np.ptp(self.columns, 0).any() else 1)
        return self.rows[frames, :, None] * self.flat.shape[1] + self.columns[frames, None]


@dataclass(frozen=True)
class Scan:
    """The counts around one Bragg peak, and where each was taken.

    Index (i, j, k) samples the scattering vector `peak + steps @ a + curvature @ a @ a / 2`,
    with a = (axes[0][i], axes[1][j], axes[2][k]).
    The counts are photons as detected, so that they stay Poisson: flat field, monitor and exposure
    are in `gain`, and the model of a voxel is `gain` times the diffracted intensity.
    """

    name: str
    hkl: np.ndarray
    g: np.ndarray  # of the reference lattice; the wave is A exp(-2 pi i g.u)
    peak: np.ndarray  # where `axes` are zero: g if that is known exactly, else the measured centre of mass
    steps: np.ndarray  # columns: the change of scattering vector for one unit of each axis
    axes: list[np.ndarray]  # increasing, about one unit apart, not necessarily evenly
    counts: np.ndarray  # float32, finite and not negative, even where masked
    gain: np.ndarray  # float32, same shape, about 1
    mask: np.ndarray  # bool, same shape; True where the count must not be used
    binning: list[int] = field(default_factory=lambda: [1, 1, 1])  # raw voxels summed into one, by axis
    incident: np.ndarray | None = None  # the beam's unit vector at the peak; None where it was not recorded
    diffracted: np.ndarray | None = None  # the unit vector from the crystal to the peak on the detector
    wavelength_nm: float | None = None
    refraction: list[float] | None = None  # delta and beta of the crystal's index, 1 - delta + i beta
    curvature: np.ndarray | None = None  # (3, 3, 3): the scattering vector's second derivatives by the axes
    rocking_axis: int = 0  # the one along which the frames follow each other
    first_frame: int = 0  # the number of the saved frame that index 0 holds
    shear: list[float] | None = None  # by axis: the steps that one frame's step includes; see `prepare.shear`
    from_beam: np.ndarray | None = None  # the part of `peak` that is due to its pixel's place on the chip
    frame_numbers: list[int] | None = None  # the saved number of each frame, if sorting by angle moved any
    chip: Chip | None = None  # None unless each voxel is of one pixel of raw frames

    def lit_along(self, incident: np.ndarray | None) -> Self:
        """The scan with this beam. Bragg's law gives the rest, if the beam can make the peak at all."""
        if incident is None or (wavelength := -2 * (self.peak @ incident) / (self.peak @ self.peak)) <= 0:
            return self
        diffracted = incident + wavelength * self.peak
        return replace(self, incident=incident, diffracted=diffracted, wavelength_nm=float(wavelength))

    def take(self, indices: Sequence[np.ndarray | slice]) -> Self:
        """The part of the scan at these indices along each axis."""

        def part(array: np.ndarray) -> np.ndarray:
            return array[indices[0]][:, indices[1]][:, :, indices[2]]

        axes = [axis[index] for axis, index in zip(self.axes, indices, strict=True)]
        frames = self.frames[indices[self.rocking_axis]]
        first, numbers = int(frames.min(initial=self.frames[-1])), self.frame_numbers and frames.tolist()
        arrays: dict = {name: part(getattr(self, name)) for name in ("counts", "gain", "mask")}
        chip = self.chip and self.chip.take(indices)
        return replace(self, axes=axes, first_frame=first, frame_numbers=numbers, chip=chip, **arrays)

    @property
    def frames(self) -> np.ndarray:
        """The saved number of each frame; of the first in each bin."""
        if self.frame_numbers:
            return np.array(self.frame_numbers)
        axis = self.rocking_axis
        return self.first_frame + self.binning[axis] * np.arange(len(self.axes[axis]))

    def by_frame(self, planes: Iterable[np.ndarray]) -> np.ndarray:
        """The sum over each frame of an array of the scan's shape, which may be made plane by plane."""
        first, second = (axis for axis in range(3) if axis != self.rocking_axis)
        lines = [plane.sum(second - 1, np.float32) for plane in planes]  # double precision would be slow
        return np.sum(lines, first, float)

    def frame_photons(self) -> np.ndarray:
        """The unmasked counts of each frame."""
        return self.by_frame(counts * ~mask for counts, mask in zip(self.counts, self.mask, strict=True))

    def unmasked(self) -> tuple[np.ndarray, np.ndarray]:
        """The counts and the gain, zero where masked."""
        return self.counts * ~self.mask, self.gain * ~self.mask

    def along(self, direction: np.ndarray) -> np.ndarray:
        """`direction . (q - peak)` at every voxel."""
        a, b, c = (weight * axis for weight, axis in zip(direction @ self.steps, self.axes, strict=True))
        return a.astype(np.float32)[:, None, None] + np.add.outer(b, c).astype(np.float32)

    def distance(self) -> np.ndarray:
        """`|q - peak|` at every voxel."""
        return np.sqrt(self.squared_distance())

    def squared_distance(self, factor: float = 1) -> np.ndarray:
        """Of `factor * (q - peak)`."""
        line, plane, rest = self.distance_parts(factor)
        squares = line[:, None, None] + plane
        squares *= squares
        squares += rest
        return squares

    def distance_parts(self, factor: float) -> list[np.ndarray]:
        """A line on the first axis, and a plane and a rest on the others: it is (line + plane)^2 + rest."""
        r, (b, c) = np.linalg.qr(factor * self.steps).R, np.ix_(*self.axes[1:])
        rest = (r[1, 1] * b + r[1, 2] * c) ** 2 + (r[2, 2] * c) ** 2
        return [part.astype(np.float32) for part in (r[0, 0] * self.axes[0], r[0, 1] * b + r[0, 2] * c, rest)]

    def within(self, radius: float) -> Self:
        """The smallest part of the scan that holds all its voxels within `radius` of the peak."""
        return self.take(self.region_within(radius))

    def region_within(self, radius: float) -> tuple[slice, ...]:
        limits = radius * np.linalg.norm(np.linalg.inv(self.steps), axis=1)
        return tuple(
            slice(*np.searchsorted(a, (-end, end))) for a, end in zip(self.axes, limits, strict=True)
        )


@dataclass(frozen=True)
class Experiment:
    """All scans of one crystal."""

    scans: list[Scan]
    lattice: list[float]  # angstrom and degrees
    orientation: np.ndarray  # rotation, crystal frame to sample frame
    source: str  # "simulated", "prepared" or "measured"
    warnings: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)  # plain JSON for the report

    @property
    def g(self) -> np.ndarray:
        """One row for each scan."""
        return np.array([scan.g for scan in self.scans])

    @property
    def reflections(self) -> int:
        """How many different ones the scans are of."""
        return len({tuple(scan.hkl) for scan in self.scans})

    @property
    def spare(self) -> int:
        """The reflections beyond those that u needs. Only with some can they check each other."""
        return self.reflections - len(spanned_directions(self.g))

    def masked(self, masks: Sequence[np.ndarray]) -> Self:
        """With these voxels of each scan masked as well, if any are given."""
        scans = [replace(scan, mask=scan.mask | mask) for scan, mask in zip(self.scans, masks, strict=False)]
        return replace(self, scans=scans or self.scans)

    @property
    def rocking_axis(self) -> int:
        """Of each scan's counts. The paper's files have it last, and other scans are stacks of frames."""
        return 2 if self.source == "prepared" else 0


@dataclass(frozen=True)
class Sampling:
    """How one scan samples the crystal."""

    name: str
    reciprocal_basis: np.ndarray  # columns
    real_basis: np.ndarray  # columns
    mutual_orthogonality: float
    oversampling: list[float]  # field of view over the crystal's size, by axis
    photons: float
    noise: list[float] = field(default_factory=list)  # the variance over Poisson's, from dim to bright


@dataclass(frozen=True)
class Geometry:
    """What the scans say about the grid to fit on, before any fit."""

    sampling: list[Sampling]
    span: list[float]  # singular values of the reflections' unit vectors, largest first
    ellipsoid: np.ndarray  # E, with the crystal roughly x.E^-1 x < 1, from the autocorrelation
    size_nm: np.ndarray  # the crystal's extent along x, y, z, from the autocorrelation
    coarse_voxel_nm: float
    fine_voxel_nm: float
    warnings: list[str] = field(default_factory=list)
    box_voxels: int | None = None  # the side of the paper's cube, if the config gives it
    strongly_strained: bool = False  # whether several peaks are wider than the shape can make them
    voxel_is_given: bool = False  # whether the config sets the fine one


@dataclass(frozen=True)
class Strengths:
    """Of the priors on u, in units of a voxel's standard error. The defaults are tuned."""

    smoothness: float = 3
    equilibrium: float = 0


@dataclass(frozen=True)
class Fit:
    """The unknowns after an epoch, and how well they explain the counts.

    Voxel m of a box of shape n lies at `(m - (n - 1) / 2) * voxel_nm`.
    """

    # The crystal.
    alpha: np.ndarray  # (n1, n2, n3)
    u: np.ndarray  # (3, n1, n2, n3); patches may be shifted by vectors that change no phase
    voxel_nm: float
    # The instrument, by scan.
    terms: list[dict[str, np.ndarray]]  # the unknowns of each term that is on; see `model.terms`
    groups: list[int] = field(default_factory=list)  # those of one number share a "domain" term
    scales: list[float] = field(default_factory=list)  # chi^2 sum A^2 / voxel^3, for any voxel
    strays: list[np.ndarray] = field(default_factory=list)  # the masked aliens and spoilt frames
    # The choices; see `solve.policy`.
    uneven: bool = False  # whether the search left the density uneven
    effects: dict[str, float] = field(default_factory=dict)  # of each term tried, on withheld counts
    inverted: bool = False  # whether this is the inverted image of the search's crystal
    hand_sigma: float | None = None  # by how much the evidence favours this image; None if there is none
    substrate_sigma: float | None = None  # by how much its shape on the substrate does, if that is given
    between_images: bool = False  # whether refraction's phase is the mean of both images', as neither leads
    strengths: Strengths = Strengths()
    followed: bool = False  # whether it went on from the fit of its series' reference, with those choices
    # The evidence; see `solve.assess`.
    misfit: list[float] = field(default_factory=list)  # by scan: see `model.noise.amplitude_misfit`
    noise: list[float] = field(default_factory=list)  # by scan: the misfit that counting noise explains
    per_photon: list[float] = field(default_factory=list)  # by scan: the counts' variance over Poisson's
    frame_excess: list[np.ndarray] = field(default_factory=list)  # by scan and frame: misfit less noise
    losses: list[np.ndarray] = field(default_factory=list)  # by epoch: the relative loss at each iteration
    attempts: list[float] = field(default_factory=list)  # the search's excess misfits, best first
    confirmed: bool = False  # whether independent attempts of the search found this same crystal

    @property
    def density(self) -> np.ndarray:
        """The paper's activation, A = (1 + tanh alpha) / 2."""
        return (1 + np.tanh(self.alpha)) / 2

    @property
    def envelope(self) -> np.ndarray:
        """The voxels in which the crystal may lie: its shape with a margin. The density is zero outside."""
        return self.alpha > OUTSIDE

    @property
    def shares(self) -> np.ndarray:
        """How much of each voxel's density each scan sees: (scans, n1, n2, n3)."""
        return np.array([own.get("domain", np.ones_like(self.alpha)) for own in self.terms], np.float32)

    def term(self, name: str, shape: tuple[int, ...] = (3,)) -> np.ndarray:
        """One term's unknowns, with a row for each scan. They are zero where it is off."""
        return np.array([values.get(name, np.zeros(shape)) for values in self.terms])

    def with_term(self, name: str, rows: np.ndarray) -> Self:
        return replace(self, terms=[own | {name: row} for own, row in zip(self.terms, rows, strict=True)])

    def without(self, names: Collection[str]) -> Self:
        return replace(self, terms=[{k: v for k, v in own.items() if k not in names} for own in self.terms])

    @property
    def offsets(self) -> np.ndarray:
        """Of the peaks, with a row for each scan."""
        return self.term("offset")

    @property
    def excess(self) -> float:
        """The mean misfit beyond counting noise."""
        return float(np.mean(self.misfit) - np.mean(self.noise))


def voxel_axes(shape: tuple[int, ...], voxel_nm: float) -> list[np.ndarray]:
    """The voxel centres along each axis of a box."""
    return [(np.arange(n) - (n - 1) / 2) * voxel_nm for n in shape]


def voxel_centres(shape: tuple[int, ...], voxel_nm: float) -> np.ndarray:
    """The voxel centres of a box, shape (n1, n2, n3, 3)."""
    return np.stack(np.meshgrid(*voxel_axes(shape, voxel_nm), indexing="ij"), -1)
