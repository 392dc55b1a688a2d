"""The finished crystal, and the tensors that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..data import voxel_axes
from ..lattice import g_sample
from .features import Domain, Fault, Inclusion


@dataclass(frozen=True, repr=False)
class Reconstruction:
    """A crystal on a grid of cubic voxels along x, y, z of the sample frame.

    Fields end in the three axes of the grid. They are zero outside `support`, and a component that the
    reflections do not determine is NaN: throughout, or in a domain that too few of them see. The
    `projected_` fields hold all that is determined. In such a domain that is only their part along its own
    `directions`. The derivatives of u are NaN in the voxels that a fault cuts.
    """

    density: np.ndarray
    """Over its maximum, so 0 to 1."""
    support: np.ndarray
    """True in the crystal, dislocation cores included."""
    voxel_nm: float
    """The voxel's edge."""
    directions: np.ndarray
    """Orthonormal rows along which u is determined; x, y, z if the reflections span space."""
    projected_displacement: np.ndarray
    """u along each of `directions`, in nm."""
    projected_gradient: np.ndarray
    """The derivatives of `projected_displacement` along x, y, z: (directions, 3, n1, n2, n3)."""
    projected_mean_gradient: np.ndarray
    """The crystal's mean of that gradient, against the reference lattice: (directions, 3)."""
    mean_removed: bool
    """Whether the fields leave that mean out, as they do when the peak positions were fitted."""
    hkl: np.ndarray
    """The reflections, one row for each scan."""
    g: np.ndarray
    """Their reciprocal lattice vectors, in 1/nm."""
    lattice: list[float]
    """The reference lattice: a, b, c in angstrom, then the angles in degrees."""
    orientation: np.ndarray
    """The rotation from the crystal frame to the sample frame."""
    twin: bool
    """Whether this is the inverted image of the crystal that the solver found."""
    converged: bool
    """Whether the shape and the strain may be used. The target `all` may revise that."""
    verdict: str
    """That finding, as a sentence."""
    warnings: list[str]
    """The warnings of every stage."""
    unexplained: bool = False
    """Whether a converged fit leaves a misfit above the noise, or a doubt. The verdict names it."""
    hand_sigma: float | None = None
    """The standard errors by which the solver's hand leads; 3 decide it. None if nothing can tell."""
    inclusions: list[Inclusion] = field(default_factory=list)
    """The compact regions whose lattice is expanded or contracted."""
    faults: list[Fault] = field(default_factory=list)
    """The stacking faults."""
    fault_map: np.ndarray | None = None
    """Each fault's number, from 1, in the voxels that it cuts. None if there are no faults."""
    domains: list[Domain] = field(default_factory=list)
    """The parts that different reflections see, as in a twinned crystal. A single crystal has none."""
    domain_map: np.ndarray | None = None
    """The number of each voxel's domain, from 1. None if there are no domains."""
    size_sd: float = 0
    """The relative error that all lengths share, from the calibration."""
    projected_mean_strain_sd: np.ndarray | None = None
    """The error of `projected_mean_strain`, from the calibration. None unless the scans are measured."""
    hand_basis: str | None = None
    """What decided the hand, in a few words. None if it is not decided."""

    def __repr__(self) -> str:
        shape = " x ".join(map(str, self.density.shape))
        return f"<Reconstruction of {shape} voxels of {self.voxel_nm:.3g} nm. {self.verdict}>"

    @property
    def axes_nm(self) -> list[np.ndarray]:
        """The voxel centres along x, y and z."""
        return voxel_axes(self.density.shape, self.voxel_nm)

    @property
    def complete(self) -> bool:
        """Whether the reflections determine all three components of u."""
        return len(self.directions) == 3

    @cached_property
    def undetermined(self) -> np.ndarray:
        """True in the domains whose reflections span fewer directions than all do."""
        short = [n for n, part in enumerate(self.domains, 1) if len(part.directions) < len(self.directions)]
        return self.support & np.isin(0 if self.domain_map is None else self.domain_map, short)

    @cached_property
    def unfaulted(self) -> np.ndarray:
        """The support without the voxels that a fault cuts."""
        return self.support & (self.fault_map is None or self.fault_map == 0)

    @cached_property
    def sound(self) -> np.ndarray:
        """The voxels in which the strain is known."""
        return self.unfaulted & ~self.undetermined

    @cached_property
    def displacement(self) -> np.ndarray:
        """u in nm, (3, n1, n2, n3); continuous except across faults and the cuts of dislocations."""
        return self.marked(self._components(self.projected_displacement, np.eye(3)))

    @cached_property
    def strain(self) -> np.ndarray:
        """(du_i/dx_j + du_j/dx_i) / 2, positive where the lattice is expanded: (3, 3, n1, n2, n3)."""
        return self.marked(_symmetric(self._gradient(self.projected_gradient, np.eye(3))))

    @cached_property
    def rotation(self) -> np.ndarray:
        """The lattice's right-handed rotation about x, y, z in radians, curl(u) / 2: (3, n1, n2, n3)."""
        return self.marked(_axial(self._gradient(self.projected_gradient, np.eye(3))))

    @property
    def strain_crystal(self) -> np.ndarray:
        """`strain` with its components in the crystal frame, on the same grid."""
        return self.marked(_symmetric(self._gradient(self.projected_gradient, self.orientation.T)))

    @property
    def rotation_crystal(self) -> np.ndarray:
        """`rotation` with its components in the crystal frame, on the same grid."""
        return self.marked(_axial(self._gradient(self.projected_gradient, self.orientation.T)))

    @property
    def volumetric_strain(self) -> np.ndarray:
        """The trace of the strain: the relative change of volume."""
        return np.trace(self.strain)

    @property
    def von_mises_strain(self) -> np.ndarray:
        """sqrt(2/3 e:e), with e the strain's traceless part."""
        traceless = self.strain - np.multiply.outer(np.eye(3, dtype=np.float32), self.volumetric_strain / 3)
        return np.sqrt(2 / 3 * (traceless**2).sum(axis=(0, 1)))

    @property
    def projected_strain(self) -> np.ndarray:
        """The strain between each two of `directions`: (directions, directions, n1, n2, n3)."""
        return projected_strain(self.projected_gradient, self.directions)

    @property
    def mean_strain(self) -> np.ndarray:
        """The crystal's mean strain against the reference lattice: (3, 3)."""
        return _symmetric(self._gradient(self.projected_mean_gradient, np.eye(3)))

    @property
    def projected_mean_strain(self) -> np.ndarray:
        """The mean strain between each two of `directions`."""
        return projected_strain(self.projected_mean_gradient, self.directions)

    def spacing_nm(self, hkl: Sequence[int]) -> np.ndarray:
        """The local spacing of these planes, with the mean strain. NaN outside and where undetermined."""
        g = g_sample(self.lattice, self.orientation, hkl)
        along = self.directions @ g / np.linalg.norm(g)
        strain = np.einsum("a,b,ab...->...", along, along, self.projected_strain)
        strain += self.mean_removed * along @ self.projected_mean_strain @ along
        known = self.support & (np.linalg.norm(along) > 1 - 1e-4)
        return self.marked(np.where(known, (1 + strain) / np.linalg.norm(g), np.nan))

    def marked(self, values: np.ndarray) -> np.ndarray:
        """A field, with NaN where u is `undetermined`."""
        return np.where(self.undetermined, np.nan, values)

    def _components(self, projected: np.ndarray, axes: np.ndarray) -> np.ndarray:
        """Turn a first index over `directions` into one over the rows of `axes`, NaN where undetermined."""
        cosines = axes @ self.directions.T
        cosines[np.linalg.norm(cosines, axis=1) < 1 - 1e-9] = np.nan
        return np.einsum("ia,a...->i...", cosines.astype(projected.dtype), projected)

    def _gradient(self, projected: np.ndarray, axes: np.ndarray) -> np.ndarray:
        return np.einsum("jk,ik...->ij...", axes.astype(projected.dtype), self._components(projected, axes))


def projected_strain(gradient: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The strain between each two directions, from the derivatives along x, y, z of u along each."""
    return _symmetric(np.einsum("bj,aj...->ab...", directions.astype(gradient.dtype), gradient))


def _symmetric(gradient: np.ndarray) -> np.ndarray:
    return (gradient + gradient.swapaxes(0, 1)) / 2


def _axial(gradient: np.ndarray) -> np.ndarray:
    return np.array([gradient[k, j] - gradient[j, k] for j, k in ((1, 2), (2, 0), (0, 1))]) / 2
