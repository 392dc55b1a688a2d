"""The geometry stage: each scan's bases, and the box and voxels that the data call for."""

import logging
from collections.abc import Callable

import numpy as np

from ..config.sample import Grid
from ..data import Experiment, Geometry, Sampling, Scan
from ..errors import MrbcdiError
from ..lattice import mutual_orthogonality, spanned_directions
from .noise import measure_noise
from .signal import Profile, autocorrelation_support, radial_profile
from .sizes import check_sizes

log = logging.getLogger("mrbcdi")

COARSE_SHARE = 0.963  # tuned (see `solve`); of the photons lie within the coarse voxel's band
FAINTEST_SPECKLE = 0.2  # tuned; photons in the mean speckle at the edge of the fine voxel's band
SHAPE_FRINGES = 7  # of the crystal's thickness; an unstrained one has that share within fewer
STEEPEST = 2.2  # tuned; the steepest phase over the width that strain adds to the peak
WIDEST_BAND = 2  # over the scans' median; a wider peak has a second crystal in it
UNDERSAMPLED = 2.05  # an autocorrelation cannot show an oversampling below 2
STEPS_TOGETHER = 16  # about four fringes
FEWEST_VOXELS_ACROSS = 12  # tuned; through its thickness, as far as the window's corners hold signal
MOST_VOXELS_ACROSS = 96  # for the automatic voxel, in the mean over the axes; it bounds the time
MOST_VOXELS = 256**3  # for any voxel


def measure_geometry(experiment: Experiment, grid: Grid, each: Callable = map) -> Geometry:
    """`each` is the `map` to take the scans with."""
    scans = experiment.scans
    profiles = list(each(_profile, scans))
    bands = [profile.radius_holding(COARSE_SHARE) for profile in profiles]
    bands = np.minimum(bands, WIDEST_BAND * np.median(bands)).tolist()
    # A gap across a peak streaks its autocorrelation, so only the least masked scans are asked.
    hidden = [s.within(p.radius_holding(0.9)).mask.mean() for s, p in zip(scans, profiles, strict=True)]
    asked = [index for index, share in enumerate(hidden) if share < min(hidden) + 0.02]
    witnesses = list(
        each(
            lambda i: (scans[i], autocorrelation_support(scans[i], 2 * bands[i], profiles[i].background)),
            asked,
        )
    )
    doubts = check_sizes(witnesses) if experiment.source == "measured" and not grid.size_nm else []
    # A spoilt frame streaks it too, out to the edge of the scan's field of view.
    supports = [points for scan, points in witnesses if _oversampling(scan, points).min() >= UNDERSAMPLED]
    supports = supports if len(supports) > len(witnesses) / 2 else [points for _, points in witnesses]
    # Strain hides long separations, so the scan that shows the most of them is the best witness.
    support = max(supports, key=lambda points: np.linalg.det(points.T @ points / len(points)))
    ellipsoid = 5 / 4 * support.T @ support / len(support)  # a solid ellipsoid of half these separations
    size = np.abs(support).max(0)
    if grid.size_nm:
        ellipsoid, size = np.eye(3) * (grid.size_nm / 2) ** 2, np.full(3, grid.size_nm)

    volume = 4 / 3 * np.pi * np.sqrt(np.linalg.det(ellipsoid))
    coarse = 0.5 / max(bands)
    reach, furthest = np.median([_reach(profile, volume) for profile in profiles], axis=0)
    thickness = 2 * np.sqrt(np.linalg.eigvalsh(ellipsoid)[0])
    reach = np.clip(FEWEST_VOXELS_ACROSS / (2 * thickness), reach, furthest)
    # A voxel must follow the steepest phase, even if that scatters past the window.
    strained = np.sqrt(max(max(bands) ** 2 - (SHAPE_FRINGES / thickness) ** 2, 0))
    wanted = 0.5 / max(reach, 1.5 * max(bands), STEEPEST * strained)
    fine = grid.voxel_nm or max(wanted, np.cbrt(size.prod()) / MOST_VOXELS_ACROSS)
    if size.prod() / fine**3 > MOST_VOXELS:
        raise MrbcdiError(
            f"grid.voxel_nm: {fine} nm cuts a crystal of {size.round()} nm into more than 256^3 voxels"
        )

    units = experiment.g / np.linalg.norm(experiment.g, axis=1, keepdims=True)
    span = np.pad(np.linalg.svd(units, compute_uv=False), (0, 3))[:3].tolist()
    sampling = list(each(_sampling, scans, [support * size / np.abs(support).max(0)] * len(scans)))
    warnings = doubts + _warnings(sampling, span, len(spanned_directions(experiment.g)))
    for warning in warnings:
        log.warning(warning)
    log.info(
        "crystal about %.0f x %.0f x %.0f nm; voxels of %.1f nm, then %.1f nm", *size, max(coarse, fine), fine
    )
    fringes = np.sort(bands)[::-1] * thickness  # a second crystal widens a peak too, but only one
    steep = bool(len(scans) > 1 and fringes[0] > SHAPE_FRINGES and fringes[1] > SHAPE_FRINGES - 1)
    voxels = float(max(coarse, fine)), float(fine)
    return Geometry(
        sampling, span, ellipsoid, size, *voxels, warnings, grid.box_voxels, steep, bool(grid.voxel_nm)
    )


def _profile(scan: Scan) -> Profile:
    if not scan.mask.all():
        profile = radial_profile(scan)
        if (profile.photons > 10 * profile.noise).any():
            return profile
    raise MrbcdiError(f"scan {scan.name}: no Bragg peak stands above the background of its unmasked voxels")


def _reach(profile: Profile, crystal_volume: float) -> list[float]:
    """Where the signal fades or a quarter of the shell is masked or past the window; and where it fades."""
    edges = np.concatenate([[0], profile.radius])
    covered = profile.volume / (4 / 3 * np.pi * np.diff(edges**3))
    photons, noise, volume = (
        np.convolve(a, np.ones(5), "same") for a in (profile.photons, profile.noise**2, profile.volume)
    )
    useful = (photons > FAINTEST_SPECKLE * volume * crystal_volume) & (photons > 5 * np.sqrt(noise))
    least = profile.radius_holding(COARSE_SHARE)
    return [profile.radius[shells].max(initial=least) for shells in (useful & (covered > 0.75), useful)]


def _oversampling(scan: Scan, separations: np.ndarray) -> np.ndarray:
    """Where the steps are widest. Short steps make up for a long one among them."""
    runs = [min(len(axis) - 1, STEPS_TOGETHER) for axis in scan.axes]
    widest_step = [(a[n:] - a[:-n]).max() / n if n else 1 for a, n in zip(scan.axes, runs, strict=True)]
    return 1 / (np.abs(separations @ scan.steps).max(0) * widest_step)


def _sampling(scan: Scan, separations: np.ndarray) -> Sampling:
    return Sampling(
        name=scan.name,
        reciprocal_basis=scan.steps,
        real_basis=np.linalg.inv(scan.steps).T / scan.counts.shape,
        mutual_orthogonality=mutual_orthogonality(scan.steps),
        oversampling=_oversampling(scan, separations).tolist(),
        photons=float(scan.counts[~scan.mask].sum(dtype=float)),
        noise=measure_noise(scan),
    )


def _warnings(sampling: list[Sampling], span: list[float], directions: int) -> list[str]:
    warnings = [
        f"Scan {scan.name} is undersampled: its oversampling along axis {np.argmin(scan.oversampling)} is "
        "about 2 or less, so fringes may be lost and the crystal may be larger than it seems."
        for scan in sampling
        if min(scan.oversampling) < UNDERSAMPLED
    ]
    if directions < 3:
        warnings.append(
            f"The reflections span {directions} of 3 directions; u is undetermined along the rest."
        )
    elif span[2] < 0.25:
        warnings.append(
            f"The reflections are nearly coplanar: u is {span[0] / span[2]:.0f} times noisier across them."
        )
    return warnings
