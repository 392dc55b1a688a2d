"""A simulated experiment: a crystal, and its scans with Poisson noise."""

from collections.abc import Sequence

import numpy as np

from ..config.material import Material
from ..config.simulated import Simulated
from ..data import Experiment, Scan
from ..lattice import HC_KEV_NM, g_sample
from ..readers.material import lattice_of, refraction
from .crystal import Crystal, make_crystal
from .diffraction import Beam, intensity, partially_coherent
from .mounting import choose_reflections, incident_beam, scan_steps


def simulate(
    settings: Simulated,
    lattice: Sequence[float] | None = None,
    orientation: Sequence[float] | None = None,
    material: Material | None = None,
) -> tuple[Crystal, Experiment]:
    """The truth, and what a beamline would have measured of it."""
    crystal = make_crystal(settings, lattice_of(lattice, material), orientation)
    rng = np.random.default_rng([settings.seed, 1])
    axes = [np.arange(n, dtype=float) - n // 2 for n in settings.window]
    scans, rocking = [], []
    for number, hkl in enumerate(choose_reflections(settings, crystal.lattice, crystal.orientation), 1):
        g = g_sample(crystal.lattice, crystal.orientation, hkl)
        axis, steps = scan_steps(g, settings)
        incident, wavelength = incident_beam(g, settings.energy_kev), HC_KEV_NM / settings.energy_kev
        assert incident is not None
        beam = Beam(incident, wavelength, refraction(material, wavelength) if material else None)
        pattern = intensity(crystal, g, steps, axes, beam)
        if settings.coherence_nm:
            pattern = partially_coherent(pattern, steps, settings.coherence_nm)
        counts = rng.poisson(pattern * (settings.peaks[number - 1] / pattern.max()) + settings.background)
        gain, mask = np.ones(counts.shape, np.float32), np.zeros(counts.shape, bool)
        scan = Scan(str(number), hkl, g, g, steps, axes, counts.astype(np.float32), gain, mask)
        scans.append(scan.lit_along(incident))
        rocking.append({"scan": str(number), "hkl": hkl.astype(int).tolist(), "rocking_axis": axis})
    return crystal, Experiment(
        scans, crystal.lattice, crystal.orientation, "simulated", details={"scans": rocking}
    )
