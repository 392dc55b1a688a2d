"""The next scan to take: reflections that the diffractometer can reach, ranked by what they add.

A scan of N photons fixes the phase 2 pi g.u with a variance that goes as 1 / N. So the covariance of u is
the inverse of sum N g g^T, and the mean square error of the strain tensor goes as its trace.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from ..config.instrument import Instrument
from ..config.material import Material
from ..data import Experiment, Geometry
from ..errors import MrbcdiError
from ..lattice import HC_KEV_NM, lattice_symmetry, mutual_orthogonality, reciprocal_axes, spanned_directions
from ..prepare.diffractometer import Pose, reciprocal_steps
from ..readers.material import structure_factors
from .reach import Reach

OVERSAMPLING = 3
CORNERS = 1.25  # tuned; a crystal's width over that of the autocorrelation's ellipsoid
WIDEST_DEG = 90  # of scattering; beyond it a horizontally polarised beam gives next to nothing
FAINTEST = 0.03  # of the strongest reflection's intensity
MOST_CANDIDATES = 80
LISTED = 20
LEGEND = (
    "error: the strain's error with this scan, as a share of that without, at the same exposure. "
    f"Angles and step are in degrees.\nThe step and the distance (mm) oversample {OVERSAMPLING} times; "
    "a finer step or a longer distance serves too."
)
UNKNOWN = 1e-6  # of the information so far, along a direction that no scan has measured


@dataclass(frozen=True)
class Proposal:
    """A scan that could be taken next."""

    hkl: list[int]
    error_ratio: float | None
    """The strain's error with it, over that without it; or over the best proposal's, if it is undetermined
    so far. None if it would still be undetermined."""
    angles: dict[str, float]
    """The motors' readings, with the peak on the direct beam's pixel."""
    rocking_axis: str
    step_deg: float
    frames: int
    """To reach as far from the peak as the scans so far."""
    distance_mm: float
    mutual_orthogonality: float
    intensity: float
    """Its squared structure factor, over the mean of the scans so far."""


@dataclass(frozen=True, repr=False)
class Proposals:
    scans: list[Proposal]
    """The best first."""
    notes: list[str]
    """What was assumed."""

    def __repr__(self) -> str:
        if not self.scans:
            return "\n".join(["No new reflection is within reach.", *self.notes])
        rows = [
            ["hkl", "error", *self.scans[0].angles, "rock", "step", "frames", "distance", "orthogonality"]
        ]
        for scan in self.scans[:LISTED]:
            error = "open" if scan.error_ratio is None else f"{scan.error_ratio:.2f}"
            rows.append([" ".join(map(str, scan.hkl)), error, *(f"{a:.3f}" for a in scan.angles.values())])
            rows[-1] += [scan.rocking_axis, f"{scan.step_deg:.2g}", str(scan.frames)]
            rows[-1] += [f"{scan.distance_mm:.0f}", f"{scan.mutual_orthogonality:.2f}"]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = ["  ".join(map(str.rjust, row, widths)) for row in rows]
        more = [f"{len(self.scans) - LISTED} more would gain less."] * (len(self.scans) > LISTED)
        return "\n".join([*table, "", *more, LEGEND, *self.notes])


def propose_scans(
    experiment: Experiment,
    geometry: Geometry,
    beamline: Instrument,
    material: Material | None,
    limits: Mapping[str, tuple[float, float]],
) -> Proposals:
    rows, fitted = experiment.details["scans"], experiment.details["orientation"]
    if fitted["directions"] < 2 and "from_guess_deg" not in fitted:
        raise MrbcdiError(
            "One reflection leaves the crystal's turn open. Add a second, or give `orientation`."
        )
    offsets = {m: fitted[f"{m}_offset_deg"] for m in beamline.circles if f"{m}_offset_deg" in fitted}
    beamline = beamline.model_copy(update={"offsets": beamline.by_motor(beamline.offsets) | offsets})
    reach = Reach(beamline, [_pose(row, beamline) for row in rows], limits)
    axes, taken = (
        experiment.orientation @ reciprocal_axes(experiment.lattice),
        np.array([r["hkl"] for r in rows]),
    )
    strength, energy = _strength(material, taken, axes), reach.poses[-1].energy_kev

    photons = np.array([scan.photons for scan in geometry.sampling])
    per_strength, usual = np.median(photons / strength(taken)), strength(taken).mean()
    known = np.einsum("n,ni,nj->ij", photons, experiment.g, experiment.g)
    known += UNKNOWN * np.trace(known) * np.eye(3)
    proposals = []
    for hkl in _candidates(axes, energy, strength, taken):
        g, own = axes @ hkl, float(strength(hkl[None])[0])
        if options := list(_sampled(reach, g, geometry)):
            error = np.sqrt(np.trace(np.linalg.inv(known + per_strength * own * np.outer(g, g))))
            complete = len(spanned_directions(np.vstack([experiment.g, g]))) == 3
            scan = max(options, key=lambda option: round(option["mutual_orthogonality"], 1))
            proposal = Proposal(hkl.tolist(), None, **scan, intensity=own / usual)
            proposals.append((float(error), complete, proposal))
    proposals.sort(key=lambda each: (round(np.log(each[0]), 2), -each[2].mutual_orthogonality))
    determined = len(spanned_directions(experiment.g)) == 3
    now = np.sqrt(np.trace(np.linalg.inv(known))) if determined or not proposals else proposals[0][0]
    ranked = [
        replace(each, error_ratio=float(error / now) if whole else None) for error, whole, each in proposals
    ]

    notes = [
        *reach.notes,
        f"The crystal is about {CORNERS * geometry.size_nm.max():.0f} nm across, at {energy:.4g} keV.",
    ]
    if fitted["directions"] < 2:
        notes.append("One reflection is measured, so the angles are only as good as `orientation`.")
    if not determined:
        notes.append(
            "The strain tensor is undetermined so far, so errors are relative to the best proposal's."
        )
    if not material or material.formula:
        notes.append(
            "Without a crystal as `material`, only the measured families are tried, as equally bright."
        )
    return Proposals(ranked, notes)


def _pose(row: dict[str, Any], beamline: Instrument) -> Pose:
    angles = {motor: row[f"{motor}_deg"] for motor in beamline.circles}
    return Pose(
        angles, row["rocking_axis"], 1, row["energy_kev"], row["distance_mm"], row["detector"], [0, 0]
    )


def _strength(
    material: Material | None, taken: np.ndarray, axes: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """The squared structure factor of rows of hkl."""
    if material and not material.formula:
        return lambda hkl: abs(structure_factors(material, hkl)) ** 2
    families = {tuple(hkl) for hkl in (taken @ lattice_symmetry(axes)).reshape(-1, 3)}
    return lambda hkl: np.array([float(tuple(each) in families) for each in hkl])


def _candidates(axes: np.ndarray, energy_kev: float, strength: Callable, taken: np.ndarray) -> np.ndarray:
    """The shortest that scatter and have not been measured."""
    longest = 2 * np.sin(np.radians(WIDEST_DEG / 2)) * energy_kev / HC_KEV_NM
    most = np.minimum(longest * np.linalg.norm(np.linalg.inv(axes), axis=1), 12).astype(int)
    hkl = np.array(list(product(*(range(-n, n + 1) for n in most))))
    length = np.linalg.norm(hkl @ axes.T, axis=1)
    order = np.argsort(length.round(6), kind="stable")[1:]
    hkl = hkl[order[length[order] < longest]]
    bright = (values := strength(hkl)) > FAINTEST * values.max(initial=0)
    return hkl[bright & ~(hkl[:, None] == taken).all(2).any(1)][:MOST_CANDIDATES]


def _sampled(reach: Reach, g: np.ndarray, geometry: Geometry) -> Iterator[dict[str, Any]]:
    """For each way to reach g and each motor to rock, the step and distance that oversample enough."""
    for pose, motor in product(reach.solutions(g), reach.rocking):
        steps = reciprocal_steps(reach.beamline, replace(pose, motor=motor))
        if (
            abs(np.linalg.det(steps))
            < 1e-3 * np.linalg.norm(g) * np.radians(1) * np.linalg.norm(steps[:, 1]) ** 2
        ):
            continue  # it turns the crystal about g, or along Ewald's sphere
        frame, *pixels = 2 * CORNERS * OVERSAMPLING * np.sqrt(np.diag(steps.T @ geometry.ellipsoid @ steps))
        half_range = np.linalg.norm(np.linalg.inv(steps)[0]) / (2 * geometry.fine_voxel_nm)
        yield {
            "angles": pose.angles,
            "rocking_axis": motor,
            "step_deg": float(1 / frame),
            "frames": int(2 * np.ceil(half_range * frame) + 1),
            "distance_mm": float(pose.distance_mm * max(pixels)),
            "mutual_orthogonality": abs(mutual_orthogonality(steps)),
        }
