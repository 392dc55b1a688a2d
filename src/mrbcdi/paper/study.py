"""All that the paper's figures and numbers need of one reconstructed crystal."""

from dataclasses import dataclass

import numpy as np

from ..body import normalised
from ..data import Experiment, Fit, Geometry, Scan, voxel_centres
from ..errors import MrbcdiError
from ..model.predict import predict
from ..result.reconstruction import Reconstruction
from ..simulate.crystal import Crystal
from ..solve.grid import cube_side
from ..uncertainty.edge import LineEdge, fit_edge, fit_line
from ..uncertainty.patterns import Pattern, compare_patterns
from ..validate import Comparison, displacement_error


@dataclass(frozen=True)
class Truth:
    """A simulated crystal on the study's grid. The reconstruction is turned to the same hand."""

    density: np.ndarray
    displacement: np.ndarray
    residuals: np.ndarray  # of u, less what no phase shows; NaN where the fitted density is below a half
    lines: np.ndarray  # (dislocations, 2, 3): a point in voxel indices, and the direction
    span_voxels: list[float]
    burgers_nm: list[float]
    overlap: float
    interior_u_pm: float
    interior_strain: float
    interior_density_sd: float


@dataclass(frozen=True)
class Counts:
    """The size of the problem, and the paper's loss."""

    box_unknowns: int  # in the paper's cube
    measurements: int
    fitted_unknowns: int  # of the voxels in the fit's envelope
    fitted_measurements: int
    peak_counts: list[float]
    loss: float
    unfitted_loss: float  # the part of it from counts beyond the band, where the model counts as dark
    noise_loss: float  # within the band, for counts drawn from the fitted model


@dataclass(frozen=True)
class Study:
    """Fields are on the paper's cubic box, with the density over the body's level."""

    converged: bool
    verdict: str
    voxel_nm: float
    density: np.ndarray
    support: np.ndarray
    displacement: np.ndarray
    truth: Truth | None
    line: LineEdge  # along Y through the box's centre
    edge_nm: float  # the median over the surface
    losses: list[np.ndarray]
    counts: Counts
    hkl: np.ndarray  # Miller-Bravais indices for a hexagonal lattice
    patterns: list[Pattern]
    rocking_axis: int  # of the patterns' windows
    without_mean_gradient: bool
    orientation: np.ndarray


def make_study(
    experiment: Experiment,
    geometry: Geometry,
    fit: Fit,
    result: Reconstruction,
    crystal: Crystal | None,
    comparison: Comparison | None,
) -> Study:
    """Only a simulated crystal has the last two."""
    if not result.complete:
        raise MrbcdiError("the paper's figures need reflections that span three directions")
    cube = cube_side(geometry, fit.voxel_nm)
    density, support, u = normalised(result.density), result.support, result.displacement
    if comparison and comparison.twin < 0:
        density, support, u = np.flip(density), np.flip(support), -np.flip(u, (1, 2, 3))

    # The box is centred on the crystal, to the nearest voxel.
    filled = np.argwhere(support)
    side = max(cube, int(np.ptp(filled, axis=0).max()) + 1)
    corner = (filled.min(0) + filled.max(0) + 1 - side) // 2
    offset_nm = (corner + (side - np.array(support.shape)) / 2) * fit.voxel_nm
    density, support, u = (_cut(field, corner, side) for field in (density, support, u * support))

    truth = None
    if crystal and comparison:
        truth = _truth(crystal, comparison, comparison.shift_nm + offset_nm, result, density, u)
        misses = (truth.displacement - u)[:, support & (truth.density > 0.5)]
        u = u + np.multiply.outer(np.median(misses, axis=1), support)  # diffraction leaves a constant free

    predictions = predict(experiment, fit)
    return Study(
        converged=result.converged,
        verdict=result.verdict,
        voxel_nm=fit.voxel_nm,
        density=density,
        support=support,
        displacement=u.astype(np.float32),
        truth=truth,
        line=fit_line(density[side // 2, :, side // 2], fit.voxel_nm),
        edge_nm=fit_edge(density, support, fit.voxel_nm).fwhm_nm,
        losses=fit.losses,
        counts=_counts(experiment, cube, fit, predictions),
        hkl=_as_written(result.hkl, result.lattice),
        patterns=compare_patterns(fit, predictions).scans,
        rocking_axis=experiment.rocking_axis,
        without_mean_gradient=result.mean_removed,
        orientation=experiment.orientation,
    )


def _as_written(hkl: np.ndarray, lattice: list[float]) -> np.ndarray:
    hexagonal = np.allclose([lattice[1], *lattice[3:]], [lattice[0], 90, 90, 120])
    return np.insert(hkl, 2, -hkl[:, :2].sum(1), axis=1) if hexagonal else hkl


def _cut(field: np.ndarray, corner: np.ndarray, side: int) -> np.ndarray:
    """The cube that starts at `corner`, with zeros where it overhangs."""
    padded = np.pad(field, [(0, 0)] * (field.ndim - 3) + [(side, side)] * 3)
    i, j, k = corner + side
    return padded[..., i : i + side, j : j + side, k : k + side]


def _truth(
    crystal: Crystal,
    comparison: Comparison,
    centre: np.ndarray,
    result: Reconstruction,
    density: np.ndarray,
    u: np.ndarray,
) -> Truth:
    """`density` and `u` are the reconstruction's, on a box whose centre lies at `centre` of the crystal."""
    voxel_nm, middle = result.voxel_nm, (len(density) - 1) / 2
    x = (voxel_centres(density.shape, voxel_nm) + centre).reshape(-1, 3)
    true_density = np.clip(crystal.depth(x) / voxel_nm + 0.5, 0, 1).reshape(density.shape)
    left_out = x @ crystal.mean_gradient().T if result.mean_removed else 0
    true_u, found = (crystal.u(x) - left_out).T.reshape(u.shape), density > 0.5
    residuals = np.full(u.shape, np.nan)
    residuals[:, found] = displacement_error(result.g, (u - true_u)[:, found])
    lines = [((line.point - centre) / voxel_nm + middle, line.frame[2]) for line in crystal.lines]
    return Truth(
        density=true_density,
        displacement=true_u * (true_density > 0.5),
        residuals=residuals,
        lines=np.reshape(lines, (-1, 2, 3)),
        span_voxels=(np.ptp(crystal.corners(), axis=0) / voxel_nm).tolist(),
        burgers_nm=[float(np.linalg.norm(line.burgers)) for line in crystal.lines],
        overlap=comparison.overlap,
        interior_u_pm=comparison.u_pm,
        interior_strain=comparison.strain_rms,
        interior_density_sd=comparison.density_sd,
    )


def _counts(
    experiment: Experiment, side: int, fit: Fit, predictions: list[tuple[Scan, np.ndarray]]
) -> Counts:
    rng, scans, sums = np.random.default_rng(0), len(experiment.scans), np.zeros(3)
    for scan, (window, expected) in zip(experiment.scans, predictions, strict=True):
        counts, model = window.counts[~window.mask].astype(float), expected[~window.mask].astype(float)
        misses = [np.square(np.sqrt(model) - np.sqrt(n)).sum() for n in (counts, rng.poisson(model))]
        sums += (
            np.array([*misses, scan.counts[~scan.mask].sum(dtype=float) - counts.sum()]) / scan.counts.size
        )
    fitted, noise, unfitted = sums.tolist()
    return Counts(
        box_unknowns=4 * side**3 + scans,
        measurements=sum(scan.counts.size for scan in experiment.scans),
        fitted_unknowns=4 * int(fit.envelope.sum()) + scans,
        fitted_measurements=sum(int((~window.mask).sum()) for window, _ in predictions),
        peak_counts=[float(scan.counts[~scan.mask].max()) for scan in experiment.scans],
        loss=fitted + unfitted,
        unfitted_loss=unfitted,
        noise_loss=noise,
    )
