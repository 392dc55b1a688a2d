"""What the counts alone show of the flux and of their own noise."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from mrbcdi.config.simulated import Simulated
from mrbcdi.prepare.flux import flashes, is_noise, jumps
from mrbcdi.prepare.noise import in_photons, is_compressed, measure_noise
from mrbcdi.simulate.scans import simulate

HABITS = ["faceted", "plate", "rod", "d-shaped"]


@cache
def scan_of(seed):
    """Aligned prisms have the deepest fringes along the rocking curve."""
    keys = {
        "shape": HABITS[seed % 4],
        "aligned": True,
        "oversampling": 2.2 + seed % 3,
        "phase_turns": seed / 8,
    }
    return simulate(Simulated(seed=seed, window=(48, 56, 56), reflections=1, **keys))[1].scans[0]


@pytest.mark.parametrize("seed", range(8))
def test_sound_scans_are_left_alone(seed):
    scan, warnings = scan_of(seed), []
    monitor = np.random.default_rng(seed).lognormal(0, 0.2, 48)
    totals = scan.by_frame(scan.counts)
    assert (jumps(scan.counts, scan.gain, scan.axes[0]) == 1).all() and not len(flashes(totals))
    assert not is_noise(monitor, totals * monitor)
    assert in_photons(scan, warnings) is scan and not warnings and not is_compressed(measure_noise(scan))


@pytest.mark.parametrize(("seed", "factor", "frames"), [(0, 0.1, slice(20, 28)), (4, 0.3, slice(30, None))])
def test_a_filter_is_found(seed, factor, frames):
    scan, flux = scan_of(seed), np.ones(48)
    flux[frames] = factor
    counts = np.random.default_rng(0).binomial(scan.counts.astype(int), flux[:, None, None])
    np.testing.assert_allclose(jumps(counts, scan.gain, scan.axes[0]), flux, rtol=0.5)


def test_a_monitor_that_reads_noise_and_a_flash_are_found():
    totals = scan_of(0).by_frame(scan_of(0).counts)
    assert is_noise(np.random.default_rng(0).poisson(4, 48) / 4, totals)
    totals[[0, 40]] *= 100
    assert flashes(totals).tolist() == [0, 40]


@pytest.mark.parametrize("unit", [170, 3, 1e-5])
def test_counts_in_another_unit_become_photons(unit):
    scan, warnings = scan_of(4), []
    found = in_photons(replace(scan, counts=scan.counts * np.float32(unit)), warnings)
    assert found.counts.sum() == pytest.approx(scan.counts.sum(), rel=0.1) and "one photon" in warnings[0]


@pytest.mark.parametrize("squeeze", [np.sqrt, np.log1p])
def test_compressed_counts_are_recognised(squeeze):
    assert is_compressed(measure_noise(replace(scan_of(4), counts=squeeze(scan_of(4).counts))))


@pytest.mark.parametrize("seed", range(8))
def test_a_flickering_beam_is_no_filter(seed):
    scan, rng = scan_of(seed), np.random.default_rng(seed)
    for flux in rng.lognormal(0, 0.12, (20, 48, 1, 1)):
        assert (jumps(scan.counts * flux, scan.gain, scan.axes[0]) == 1).all()
