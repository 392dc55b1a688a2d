"""Which reflections a simulated experiment measures, and how it rocks through them.

The diffractometer is the paper's: theta about the vertical y carries phi, whose axis is the sample's x.
"""

from itertools import combinations, product

import numpy as np

from ..config.simulated import Simulated
from ..errors import MrbcdiError
from ..lattice import HC_KEV_NM, g_sample, mutual_orthogonality

ROCKING_AXES = {"theta": np.array([0.0, 1.0, 0.0]), "phi": np.array([1.0, 0.0, 0.0])}
SHORTEST_G = 3.5  # 1/nm; planes further apart than this say little about u
CANDIDATES = 13  # for gold: the 111, 200 and 220 families


def incident_beam(g: np.ndarray, energy_kev: float) -> np.ndarray | None:
    """Its direction in the sample frame, once theta has brought `g` to diffract; None if it cannot."""
    cosine = -g @ g * HC_KEV_NM / (2 * energy_kev * max(np.hypot(g[0], g[2]), 1e-12))
    theta = np.arccos(max(cosine, -1)) - np.arctan2(g[0], g[2])
    return np.array([-np.sin(theta), 0, np.cos(theta)]) if cosine > -1 else None


def scan_directions(g: np.ndarray, energy_kev: float) -> tuple[str, np.ndarray] | None:
    """The better rocking axis and the unit steps (frame, row, column); None if theta cannot reach `g`."""
    if (incident := incident_beam(g, energy_kev)) is None:
        return None
    outgoing = g * HC_KEV_NM / energy_kev + incident
    column = np.cross(ROCKING_AXES["theta"], outgoing)
    options = {}
    for name, axis in ROCKING_AXES.items():
        basis = np.column_stack([np.cross(g, axis), np.cross(column, outgoing), column])
        if np.linalg.norm(basis, axis=0).min() > 1e-6:
            options[name] = basis / np.linalg.norm(basis, axis=0)
    return max(options.items(), key=lambda option: abs(mutual_orthogonality(option[1])), default=None)


def scan_steps(g: np.ndarray, settings: Simulated) -> tuple[str, np.ndarray]:
    """The rocking axis, and steps that give the requested oversampling along each axis."""
    mounted = scan_directions(g, settings.energy_kev)
    if mounted is None:
        raise MrbcdiError(
            f"simulated.reflections: theta cannot bring g = {g.round(2).tolist()} /nm into the Bragg "
            f"condition at {settings.energy_kev} keV. Choose another reflection, energy or orientation."
        )
    axis, directions = mounted
    return axis, directions / (settings.oversampling * settings.size_nm)


def choose_reflections(
    settings: Simulated, lattice: list[float], orientation: np.ndarray
) -> list[np.ndarray]:
    """The listed hkl, or those that are sampled most orthogonally and span space best."""
    if not isinstance(settings.reflections, int):
        return [np.array(hkl, float) for hkl in settings.reflections]
    hkls, units, orthogonality = [], [], []
    for hkl in _allowed(lattice):
        g = g_sample(lattice, orientation, hkl)
        if mounted := scan_directions(g, settings.energy_kev):
            hkls.append(hkl)
            units.append(g / np.linalg.norm(g))
            orthogonality.append(abs(mutual_orthogonality(mounted[1])))
        if len(hkls) == CANDIDATES:
            break
    if len(hkls) < settings.reflections:
        raise MrbcdiError(
            f"simulated.reflections: only {len(hkls)} can be reached at {settings.energy_kev} keV"
        )
    groups = np.array(list(combinations(range(len(hkls)), settings.reflections)))
    span = np.linalg.svd(np.array(units)[groups], compute_uv=False)[:, -1]
    return [hkls[i] for i in groups[np.argmax(span * np.array(orthogonality)[groups].min(1) ** 2)]]


def _allowed(lattice: list[float]) -> np.ndarray:
    """One of each Friedel pair, shortest first. A cubic lattice is taken as face-centred."""
    reach = np.minimum(np.ceil(0.8 * np.array(lattice[:3])), 20).astype(int)
    hkl = np.array([h for h in product(*(range(-n, n + 1) for n in reach)) if h > (0, 0, 0)], float)
    if np.allclose(lattice, [lattice[0]] * 3 + [90] * 3):
        hkl = hkl[np.ptp(hkl % 2, axis=1) == 0]
    length = np.linalg.norm(g_sample(lattice, np.eye(3), hkl.T), axis=0).round(6)
    order = np.argsort(length, kind="stable")
    return hkl[order][length[order] >= SHORTEST_G]
