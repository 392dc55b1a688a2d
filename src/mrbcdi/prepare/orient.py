"""The orientation stage: cropped scans and their hkl to an experiment."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..config.instrument import Instrument
from ..config.measured import Measured, Refine
from ..config.window import Window
from ..data import Experiment, Scan
from ..lattice import g_sample, reciprocal_axes, spanned_directions
from .crop import Cropped, crop_scan
from .diffractometer import curvature, incident_beam, reciprocal_steps, rotation, scattering_vector
from .indexing import GUESS_DEGREES, check_indices, degrees_apart, degrees_between
from .refine import Refined, refine

WARN_PERCENT = WARN_DEGREES = 0.3  # a tenth of what indexing tolerates, and more than usual mean strains
NOTES = {
    1: "One direction was measured, so the crystal's turn about it is undetermined.",
    2: "The reflections lie in one plane, so all their indices could also have the opposite sign. That would "
    "turn the crystal frame by 180 degrees about the plane's normal, and change nothing in the sample frame.",
    3: "The reflections determine the orientation.",
}

log = logging.getLogger("mrbcdi")


def orient(
    crops: list[Cropped],
    indices: Sequence[Sequence[int]],
    instrument: Instrument,
    settings: Refine,
    lattice: Sequence[float],
    first_guess: Sequence[float] | None = None,
) -> Experiment:
    """`indices` has each scan's hkl, and `first_guess` is a rotation vector in degrees."""
    hkl, poses = np.array(indices, float), [crop.pose for crop in crops]
    guess = None if first_guess is None else rotation(np.array(first_guess, float))
    peaks = np.array([scattering_vector(instrument, pose) for pose in poses])
    check_indices([crop.scan.name for crop in crops], hkl, peaks, reciprocal_axes(lattice), guess)
    fit = refine(settings, instrument, poses, hkl, lattice, np.eye(3) if guess is None else guess)

    scans, rows = [], []
    for crop, index in zip(crops, hkl, strict=True):
        pose = crop.pose.turned(fit.offsets)
        g, peak = g_sample(fit.lattice, fit.orientation, index), scattering_vector(instrument, pose)
        steps = reciprocal_steps(instrument, pose) * crop.scan.binning
        bend = curvature(instrument, pose) * np.outer(crop.scan.binning, crop.scan.binning)
        scan = replace(crop.scan, hkl=index, g=g, peak=peak, steps=steps, curvature=bend)
        scans.append(scan.lit_along(incident_beam(instrument, pose)))
        rows.append(_row(scans[-1], crop))
        log.info("scan %(scan)s: %(residual_deg).4f degrees and %(spacing_error_percent)+.3f%% off", rows[-1])
    summary = _summary(fit, scans, rows, instrument, guess)
    warnings = _warnings(rows, summary)
    for warning in warnings:
        log.warning(warning)
    warnings = [warning for crop in crops for warning in crop.warnings] + warnings
    details = {"orientation": summary, "scans": rows}
    return Experiment(scans, fit.lattice, fit.orientation, "measured", warnings, details)


def load_measured(
    measured: Measured,
    lattice: Sequence[float],
    orientation: Sequence[float] | None = None,
    window: Window | None = None,
) -> Experiment:
    """Crop every scan and fit the orientation, without the workflow. `window` is the sample's `crop`."""
    crops = [crop_scan(measured.completed(scan, window), measured.beamline) for scan in measured.scans]
    indices = [scan.hkl for scan in measured.scans]
    return orient(crops, indices, measured.beamline, measured.refine, lattice, orientation)


def marked_as_simulated(experiment: Experiment) -> Experiment:
    """The fit treats raw files alike, so a warning carries their origin into every result."""
    return replace(
        experiment, warnings=["These raw scans are simulated, not measured.", *experiment.warnings]
    )


def _row(scan: Scan, crop: Cropped) -> dict[str, Any]:
    pose, length = crop.pose, float(np.linalg.norm(scan.peak))
    return {
        "scan": scan.name,
        "hkl": scan.hkl.astype(int).tolist(),
        "residual_deg": float(degrees_between(scan.g, scan.peak)),
        "spacing_nm": 1 / length,
        "spacing_error_percent": 100 * (float(np.linalg.norm(scan.g)) / length - 1),
        "rocking_axis": pose.motor,
        "step_deg": pose.step_deg,
        **{f"{motor}_deg": angle for motor, angle in pose.angles.items()},
        "energy_kev": pose.energy_kev,
        "distance_mm": pose.distance_mm,
        "detector": pose.detector,
        **crop.details,
    }


def _summary(
    fit: Refined,
    scans: list[Scan],
    rows: list[dict[str, Any]],
    instrument: Instrument,
    guess: np.ndarray | None,
) -> dict[str, Any]:
    directions = len(spanned_directions(np.array([scan.g for scan in scans])))
    summary = {
        "rotation_vector_deg": Rotation.from_matrix(fit.orientation).as_rotvec(degrees=True).tolist(),
        "rms_residual_deg": float(np.sqrt(np.mean([row["residual_deg"] ** 2 for row in rows]))),
        "lattice": fit.lattice,
        "directions": directions,
        "note": NOTES[directions],
    }
    if guess is not None:
        summary["from_guess_deg"] = degrees_apart(guess, fit.orientation)
    given = instrument.by_motor(instrument.offsets)
    summary |= {f"{motor}_offset_deg": given.get(motor, 0) + value for motor, value in fit.offsets.items()}
    return summary | {f"{motor}_offset_sd_deg": value for motor, value in fit.offset_sd.items()}


def _warnings(rows: list[dict[str, Any]], summary: dict[str, Any]) -> list[str]:
    warnings = []
    for row in rows:
        if abs(error := row["spacing_error_percent"]) > WARN_PERCENT:
            warnings.append(
                f"Scan {row['scan']}: the spacing of {row['hkl']} is {abs(error):.1f}% "
                f"{'above' if error > 0 else 'below'} the lattice's. This is more likely calibration "
                "(energy, direct_beam, detector angles) than strain, so do not trust the mean strain."
            )
        if row["residual_deg"] > WARN_DEGREES:
            warnings.append(
                f"Scan {row['scan']}: the peak lies {row['residual_deg']:.2f} degrees from where the fitted "
                "orientation puts it. Check direct_beam and the motors' offsets, "
                "and that the crystal did not turn."
            )
    if summary.get("from_guess_deg", 0) > GUESS_DEGREES:
        warnings.append(
            f"The fitted orientation is {summary['from_guess_deg']:.0f} degrees from the first guess. "
            "It follows the scans' hkl; check those and orientation."
        )
    return warnings
