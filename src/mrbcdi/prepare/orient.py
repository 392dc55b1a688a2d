"""The orientation stage: cropped scans and their hkl to an experiment."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..config.instrument import Instrument
from ..config.material import Material
from ..config.measured import Measured, Refine
from ..config.window import Window
from ..data import Experiment, Scan
from ..errors import MrbcdiError
from ..lattice import g_sample, reciprocal_axes, spanned_directions
from ..readers.material import extinctions
from .autoindex import AmbiguousError, complete_indices
from .crop import Cropped, crop_scan
from .diffractometer import curvature, incident_beam, reciprocal_steps, rotation, scattering_vector
from .indexing import GUESS_DEGREES, check_indices, degrees_apart, degrees_between
from .refine import Refined, refine
from .signs import fitting_change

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
    indices: Sequence[Sequence[int] | None],
    instrument: Instrument,
    settings: Refine,
    lattice: Sequence[float],
    first_guess: Sequence[float] | None = None,
    material: Material | None = None,
) -> Experiment:
    """`indices` has each scan's hkl or None, and `first_guess` is a rotation vector in degrees."""
    poses = [crop.pose for crop in crops]
    guess = None if first_guess is None else rotation(np.array(first_guess, float))
    hkl, doubts = _indexed(crops, indices, instrument, reciprocal_axes(lattice), guess, material)
    fit = refine(settings, instrument, poses, hkl, lattice, np.eye(3) if guess is None else guess)

    scans, rows = [], []
    for crop, index in zip(crops, hkl, strict=True):
        pose = crop.pose.turned(fit.offsets)
        g, peak = g_sample(fit.lattice, fit.orientation, index), scattering_vector(instrument, pose)
        steps = reciprocal_steps(instrument, pose) * crop.scan.binning
        bend = curvature(instrument, pose) * np.outer(crop.scan.binning, crop.scan.binning)
        shear = (np.r_[0, pose.shear] * crop.scan.binning[0] / crop.scan.binning).tolist()
        scan = replace(crop.scan, hkl=index, g=g, peak=peak, steps=steps, curvature=bend, shear=shear)
        scan = replace(scan, from_beam=peak - scattering_vector(instrument, replace(pose, from_beam=[0, 0])))
        scans.append(scan.lit_along(incident_beam(instrument, pose)))
        rows.append(_row(scans[-1], crop))
        log.info(
            "scan %(scan)s, %(hkl)s: %(residual_deg).4f degrees and %(spacing_error_percent)+.3f%% off",
            rows[-1],
        )
    summary = _summary(fit, scans, rows, instrument, guess)
    if any(each is None for each in indices):
        summary["indices"] = "Found from the peaks. Those equivalent by symmetry would fit as well."
    warnings = doubts + _warnings(rows, summary)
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
    material: Material | None = None,
) -> Experiment:
    """Crop every scan and fit the orientation, without the workflow. `window` is the sample's `crop`."""
    crops = [crop_scan(measured.completed(scan, window), measured.beamline) for scan in measured.scans]
    indices = [scan.hkl for scan in measured.scans]
    return orient(crops, indices, measured.beamline, measured.refine, lattice, orientation, material)


def marked_as_simulated(experiment: Experiment) -> Experiment:
    """The fit treats raw files alike, so a warning carries their origin into every result."""
    return replace(
        experiment, warnings=["These raw scans are simulated, not measured.", *experiment.warnings]
    )


def _indexed(
    crops: list[Cropped],
    indices: Sequence[Sequence[int] | None],
    instrument: Instrument,
    axes: np.ndarray,
    guess: np.ndarray | None,
    material: Material | None,
) -> tuple[np.ndarray, list[str]]:
    """All scans' hkl, and any doubts about the beamline's signs."""
    scans, poses = [crop.scan for crop in crops], [crop.pose for crop in crops]
    names, allowed = (
        [scan.name for scan in scans],
        extinctions(material) if any(each is None for each in indices) else None,
    )

    def solved(beamline: Instrument) -> np.ndarray:
        peaks = np.array([scattering_vector(beamline, pose) for pose in poses])
        hkl = complete_indices(names, indices, peaks, axes, guess, allowed)
        check_indices(names, hkl, peaks, axes, guess)
        return hkl

    def indexes(beamline: Instrument) -> bool:
        try:
            solved(beamline)
        except MrbcdiError as error:
            return isinstance(error, AmbiguousError)
        return True

    advice = fitting_change(instrument, scans, poses, indexes)
    try:
        hkl = solved(instrument)
    except MrbcdiError as error:
        raise MrbcdiError("\n".join(filter(None, (str(error), advice)))) from None
    disputed = instrument.disputes(pose.detector for pose in poses)
    if disputed and len(spanned_directions(hkl @ axes.T)) == 1:
        advice = advice or (
            f"Programs disagree on the direction of {', '.join(disputed)} at this beamline, and "
            "one reflection cannot tell. The wrong one mirrors or skews the crystal."
        )
    return hkl, [advice] if advice else []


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
        "also_moving": ", ".join(name for name in pose.moves if name != pose.motor) or None,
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
