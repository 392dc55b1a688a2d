"""The box, voxels and sampling that the geometry stage takes from the counts."""

from dataclasses import replace

import numpy as np
import pytest

from mrbcdi.config.sample import Grid
from mrbcdi.config.simulated import Simulated
from mrbcdi.data import voxel_centres
from mrbcdi.errors import MrbcdiError
from mrbcdi.prepare.geometry import measure_geometry
from mrbcdi.simulate.scans import simulate


def simulated(**settings):
    return simulate(Simulated(**{"window": (48, 48, 48), "oversampling": 2.6, "reflections": 3} | settings))


@pytest.mark.parametrize(
    "settings",
    [
        {"shape": "plate", "size_nm": 150},
        {"shape": "rod", "phase_turns": 2},
        {"peak_counts": 1e3, "background": 1},
    ],
)
def test_the_autocorrelation_gives_the_crystals_ellipsoid(settings):
    crystal, experiment = simulated(**settings)
    geometry = measure_geometry(experiment, Grid())
    true = np.sqrt(np.linalg.eigvalsh(5 * np.cov(crystal.points()[0].T)))
    np.testing.assert_allclose(np.sqrt(np.linalg.eigvalsh(geometry.ellipsoid)), true, rtol=0.25)
    assert not geometry.warnings


@pytest.mark.parametrize("turns", [0, 3])
def test_a_lowered_floor_finds_more_of_a_bent_ball_and_no_more_of_a_plain_one(turns, monkeypatch):
    experiment = simulated(reflections=1, window=(64, 64, 64))[1]
    (scan,) = experiment.scans
    x = voxel_centres((64,) * 3, 1 / 64) @ np.linalg.inv(scan.steps) / 170  # in radii of a ball
    wave = (np.linalg.norm(x, axis=-1) < 1) * np.exp(2j * np.pi * turns * x[..., 0] * x[..., 1])
    counts = np.fft.fftshift(abs(np.fft.fftn(wave)) ** 2).astype(np.float32)

    def radius():
        geometry = measure_geometry(replace(experiment, scans=[replace(scan, counts=counts)]), Grid())
        return np.sqrt(np.linalg.eigvalsh(geometry.ellipsoid)[0]) / 170

    found = radius()
    monkeypatch.setattr("mrbcdi.prepare.signal.PLATEAU", 1e-9)
    assert 1.1 * radius() < found < 1 if turns else 0.9 < found == radius() < 1


def test_fainter_signal_gets_larger_voxels():
    bright, faint = (
        simulated(peak_counts=peak, window=(72, 72, 72), reflections=1)[1] for peak in (1e6, 1e2)
    )
    assert (
        measure_geometry(faint, Grid()).fine_voxel_nm > 1.3 * measure_geometry(bright, Grid()).fine_voxel_nm
    )


def test_the_bases_are_conjugate():
    for scan in measure_geometry(simulated(window=(31, 40, 36))[1], Grid()).sampling:
        np.testing.assert_allclose(
            scan.real_basis.T @ scan.reciprocal_basis, np.diag([1 / 31, 1 / 40, 1 / 36]), atol=1e-12
        )


def test_undersampling_and_a_missing_direction_are_warnings():
    warnings = " ".join(measure_geometry(simulated(oversampling=1.3, reflections=2)[1], Grid()).warnings)
    assert "Scan 1 is undersampled" in warnings
    assert "span 2 of 3 directions" in warnings


def test_a_scan_of_background_is_refused():
    experiment = simulated(reflections=1)[1]
    flat = np.random.default_rng(0).poisson(2, (48, 48, 48)).astype(np.float32)
    with pytest.raises(MrbcdiError, match="scan 1: no Bragg peak"):
        measure_geometry(replace(experiment, scans=[replace(experiment.scans[0], counts=flat)]), Grid())


def test_a_voxel_past_the_limit_is_refused():
    with pytest.raises(MrbcdiError, match=r"grid\.voxel_nm"):
        measure_geometry(simulated(reflections=1)[1], Grid(voxel_nm=0.1))
