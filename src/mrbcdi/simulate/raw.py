"""A simulated crystal as the raw files of APS 34-ID-C: SPEC, TIFF frames, dark and whitefield.

It shares no code with the reader, so reading the files back tests the reader. They have
the usual flaws: peaks off centre, motor errors, hot pixels, uneven efficiency and a decaying beam.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
import xrayutilities as xu
from scipy.spatial.transform import Rotation
from threadpoolctl import threadpool_limits

from ..config.material import Material
from ..config.simulated import Raw, Simulated
from ..errors import MrbcdiError
from ..lattice import HC_KEV_NM, g_sample, mutual_orthogonality
from ..readers.material import lattice_of, refraction
from .crystal import make_crystal
from .diffraction import Beam, intensity_at
from .flaws import counted, make_sensor, turned
from .mounting import choose_reflections
from .raw_layout import DARK, FRAMES, SPEC, WHITEFIELD, raw_layout

PIXEL_MM = 0.055
CHIP = (512, 512)
SEAM_AT, SEAM_WIDTHS = 256, (5, 4)
HOT_PIXELS, HOT_COUNTS = 100, 5000
MOTORS = ("Theta", "Chi", "Phi", "Delta", "Gamma")
MNEMONICS = ("th", "chi", "phi", "del", "gam")
THETA, PHI = 0, 2


def write_raw(
    folder: Path,
    settings: Simulated,
    lattice: Sequence[float] | None = None,
    orientation: Sequence[float] | None = None,
    *,
    peak_counts: Sequence[float] | None = None,
    motor_error_deg: float = 0.005,
    origin: tuple[int, int] = (0, 0),
    material: Material | None = None,
) -> dict[str, Any]:
    """Write the files into `folder`, and return the sample's config, with absolute paths.

    The crystal is `make_crystal(settings, lattice, orientation)`. The frames are `settings.window` large and
    begin at `origin` on the chip. `peak_counts` replaces that of the settings.
    """
    folder, flaws, lattice = folder.absolute(), settings.raw or Raw(), lattice_of(lattice, material)
    crystal, rng = make_crystal(settings, lattice, orientation), np.random.default_rng([settings.seed, 2])
    reflections = choose_reflections(settings, crystal.lattice, crystal.orientation)
    frames, rows, columns = settings.window
    saved = (slice(origin[0], origin[0] + rows), slice(origin[1], origin[1] + columns))
    if origin[0] + rows > CHIP[0] or origin[1] + columns > CHIP[1]:
        raise MrbcdiError(f"simulated.window: frames of {rows} x {columns} from {origin} overrun the chip")
    measured = raw_layout(folder, settings.window, reflections, origin)
    beam = measured["direct_beam"]
    wavelength = HC_KEV_NM / settings.energy_kev
    distance = round(PIXEL_MM * settings.oversampling * settings.size_nm / wavelength, 3)

    folder.mkdir(parents=True, exist_ok=True)
    dark, white = np.zeros(CHIP, np.int32), rng.lognormal(0, 0.1, CHIP).astype(np.float32)
    sensor = make_sensor(flaws, CHIP, settings.seed)
    white *= sensor.area
    dark[tuple(rng.integers(0, CHIP[0], (2, HOT_PIXELS)))] = HOT_COUNTS
    tifffile.imwrite(folder / DARK, dark)
    tifffile.imwrite(folder / WHITEFIELD, 15000 * white)

    lines = ["#F simulated.spec", "#E 0", "#C sixc", ""]
    lines += ["#O0 " + "  ".join([*MOTORS, "camdist", "Energy"]), f"#o0 {' '.join(MNEMONICS)} cam en", ""]
    peaks = peak_counts or settings.peaks
    for number, (hkl, peak) in enumerate(zip(reflections, peaks, strict=True), 1):
        g = g_sample(crystal.lattice, crystal.orientation, hkl)
        angles, motor, step, steps = _mount(g, hkl, settings, distance)
        centre = np.array([frames // 2, *beam]) + rng.uniform(-0.04, 0.04, 3) * settings.window
        angles = _aimed(angles, motor, g - steps @ (centre - [frames // 2, *beam]), settings.energy_kev)
        unrecorded = np.random.default_rng([settings.seed, 3, number])
        jitter, flicker = unrecorded.normal(0, [[flaws.jitter_steps], [flaws.flicker]], (2, frames))
        along = step * (np.arange(frames) - frames // 2 + jitter)
        poses, chip = angles + np.outer(along, np.eye(5)[motor]), np.transpose([origin, beam])
        q = _pixels(poses, settings, distance, chip, sensor.shift[:, *saved])
        incident = Rotation.from_euler("YZY", angles[:3] * (1, -1, 1), degrees=True).as_matrix()[2]
        aim = unrecorded.normal(0, (flaws.beam_nm or 0) / 5, 3)
        lit = Beam(
            incident, wavelength, refraction(material, wavelength) if material else None, flaws.beam_nm, aim
        )
        if flaws.turn_pixels:
            q = turned(q, flaws.turn_pixels * np.linalg.norm(steps[:, 1]) / np.linalg.norm(g), unrecorded)
        pattern = intensity_at(crystal, g, steps, q, lit, settings.coherence_nm, flaws.pixel_area)
        monitor = np.round(1e5 * np.linspace(1.05, 0.95, frames))
        pattern *= peak / pattern.max()
        flux = monitor * np.exp(flicker) / 1e5
        photons = (pattern + settings.background) * (white * sensor.drift)[saved] * flux[:, None, None]
        counts = rng.poisson(counted(photons, flaws.dead_time))

        name = f"simulated_S{number:04d}"
        (folder / FRAMES / name).mkdir(parents=True, exist_ok=True)
        for index, frame in enumerate(counts.astype(np.int32) + dark[saved]):
            tifffile.imwrite(folder / FRAMES / name / f"{name}_{index:05d}.tif", frame)
        readings = angles + rng.normal(0, motor_error_deg, 5) * (1, 0, 0, 1, 1)
        positions = readings[motor] + step * (np.arange(frames) - frames // 2)
        lines += [
            f"#S {number}  ascan  {MNEMONICS[motor]} {positions[0]:.6f} {positions[-1]:.6f}  {frames - 1} 1",
            "#P0 " + " ".join(f"{value:.7f}" for value in [*readings, distance, settings.energy_kev]),
            "#UIMDET 34idcTIM2:",
            f"#UIMR5  {origin[1]} {columns} {origin[0]} {rows} 1",
            "#N 3",
            f"#L {MOTORS[motor]}  Seconds  Monitor",
            *(f"{position:.7f} 1 {flux:.0f}" for position, flux in zip(positions, monitor, strict=True)),
            "",
        ]
    (folder / SPEC).write_text("\n".join(lines), encoding="utf-8")

    rough = Rotation.from_rotvec(rng.normal(0, 1, 3), degrees=True) * Rotation.from_matrix(
        crystal.orientation
    )
    return {
        "lattice": crystal.lattice,
        "orientation": rough.as_rotvec(degrees=True).round(2).tolist(),
        "measured": measured,
    } | ({"material": material.model_dump(mode="json", exclude_none=True)} if material else {})


@threadpool_limits.wrap(user_api="openmp")  # xrayutilities would leave OpenMP, and so torch, with one thread
def _q(angles: np.ndarray, energy_kev: float) -> np.ndarray:
    """The scattering vector at the direct beam's pixel, in 1/nm without 2 pi."""
    conversion = xu.QConversion(["y+", "z-", "y+"], ["y+", "x-"], (0, 0, 1), wl=10 * HC_KEV_NM / energy_kev)
    return np.ravel(conversion.point(*angles)) * 10 / (2 * np.pi)


def _per_degree(angles: np.ndarray, motors: list[int], energy_kev: float) -> np.ndarray:
    changes = 1e-3 * np.eye(5)[motors]
    return np.column_stack([_q(angles + h, energy_kev) - _q(angles - h, energy_kev) for h in changes]) / 2e-3


def _steps(angles: np.ndarray, motor: int, step: float, energy_kev: float, distance: float) -> np.ndarray:
    """For a frame, a row (downwards: against gamma) and a column (outboard: with delta)."""
    pixel = np.degrees(PIXEL_MM / distance)
    return _per_degree(angles, [motor, 4, 3], energy_kev) * (
        step,
        -pixel,
        pixel / np.cos(np.radians(angles[4])),
    )


def _mount(
    g: np.ndarray, hkl: np.ndarray, settings: Simulated, distance: float
) -> tuple[np.ndarray, int, float, np.ndarray]:
    """The angles, rocking motor, its step and the reciprocal steps that sample `g` most orthogonally."""
    k, options = settings.energy_kev / HC_KEV_NM, []
    for phi in range(-180, 180, 30):
        inner = Rotation.from_euler("ZY", [-90, phi], degrees=True).apply(g)
        cosine = -g @ g / (2 * k * max(np.hypot(inner[0], inner[2]), 1e-12))
        if cosine <= -0.99:
            continue
        theta = np.arccos(cosine) - np.arctan2(inner[0], inner[2])
        outgoing = Rotation.from_euler("Y", theta).apply(inner) / k + (0, 0, 1)
        arm = np.degrees([np.arctan2(outgoing[0], outgoing[2]), np.arcsin(outgoing[1])])
        angles = np.array([np.degrees(theta), 90, phi, *arm])
        for motor in (THETA, PHI):
            steps = _steps(angles, motor, 1, settings.energy_kev, distance)
            step = np.linalg.norm(steps[:, 1]) / (np.linalg.norm(steps[:, 0]) + 1e-12)
            options.append((angles, motor, float(step), steps * (step, 1, 1)))
    if not options:
        raise MrbcdiError(
            f"simulated.reflections: {hkl.tolist()} cannot be reached at {settings.energy_kev} keV"
        )
    return max(options, key=lambda option: abs(mutual_orthogonality(option[3])))


def _aimed(angles: np.ndarray, motor: int, q: np.ndarray, energy_kev: float) -> np.ndarray:
    """The angles, with the rocking motor and the arm moved a little to point at `q`."""
    angles, moved = angles.copy(), [motor, 3, 4]
    angles[moved] += np.linalg.solve(_per_degree(angles, moved, energy_kev), q - _q(angles, energy_kev))
    return angles


def _pixels(
    angles: np.ndarray, settings: Simulated, distance: float, chip: np.ndarray, shift: np.ndarray
) -> np.ndarray:
    """Each pixel's scattering vector, (3, frames, rows, columns). `angles` has a row for each frame."""
    places, flaws = [], settings.raw or Raw()
    for (start, centre), size, width in zip(chip, settings.window[1:], SEAM_WIDTHS, strict=True):
        index = np.arange(start, start + size)
        places.append(PIXEL_MM * (index + width * (index >= SEAM_AT) - centre - width * (centre >= SEAM_AT)))
    down, outboard = np.meshgrid(*places, indexing="ij") + PIXEL_MM * shift
    rays = np.stack([outboard, -down, np.full(down.shape, distance * (1 + flaws.distance_error))])
    rays /= np.linalg.norm(rays, axis=0)
    to_sample = Rotation.from_euler("YZY", angles[:, :3] * (1, -1, 1), degrees=True).inv()
    arm = Rotation.from_euler("YXZ", [angles[0, 3], -angles[0, 4], flaws.roll_deg], degrees=True)
    outgoing = np.tensordot((to_sample * arm).as_matrix().swapaxes(0, 1), rays, 1)
    return (outgoing - to_sample.apply([0, 0, 1]).T[..., None, None]) * settings.energy_kev / HC_KEV_NM
