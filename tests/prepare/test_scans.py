"""Continuous scans, repeats, binned chips, and counts that are not photons."""

import numpy as np
import pytest
from beamtime import CENTRE, assert_same, cropped, cropped_array, noisy, pattern, place, typed, write_scan
from hypothesis import given, settings
from hypothesis import strategies as st

from mrbcdi.config.instrument import Instrument
from mrbcdi.config.measured import ScanSettings
from mrbcdi.errors import MrbcdiError
from mrbcdi.prepare.rocking import distance, rocking_curve
from mrbcdi.prepare.trajectory import trajectory
from mrbcdi.readers.header import Header

APS = Instrument.model_validate("aps-34idc")
STILL = {"Chi": np.full(24, 90.0), "energy": np.full(24, 9.0)}
WIDE = noisy(pattern((48, 64, 64), (23.3, 30.6, 33.2), 3e3))


@settings(max_examples=50, derandomize=True, deadline=None, database=None)
@given(st.sets(st.integers(1, 23), max_size=7), st.sampled_from([0.01, -0.01]), st.floats(0, 0.3))
def test_a_stale_reading_gets_its_true_angle_or_is_masked(stale, step, back):
    true = 10 + step * np.arange(24)
    readings = true.copy()
    for point in sorted(stale):
        readings[point] = readings[point - 1] - back * step
    path = trajectory(APS, Header("a"), STILL | {"Theta": readings})
    np.testing.assert_allclose(path.positions, true)
    assert {*path.stalled, *path.lost} == stale
    assert all(set(range(point, 24)) <= stale for point in path.lost)


def test_frames_taken_before_the_motor_starts_are_masked():
    path = trajectory(APS, Header("a"), STILL | {"Theta": np.r_[0, 0, 0:22] / 100})
    assert path.lost.tolist() == [1, 2] and not len(path.stalled)


def test_a_reading_that_leaps_ahead_is_put_back():
    path = trajectory(APS, Header("a"), STILL | {"Theta": (np.arange(24) + 5 * (np.arange(24) == 9)) / 100})
    assert path.stalled.tolist() == [9] and path.positions[9] == pytest.approx(0.09) and not len(path.lost)


def test_a_mesh_is_no_rocking_curve():
    mesh = {"Theta": np.arange(24) / 100, "Phi": np.arange(24) % 4 / 20}
    with pytest.raises(MrbcdiError, match="Phi does not move steadily with Theta"):
        trajectory(APS, Header("a"), STILL | mesh)
    with pytest.raises(MrbcdiError, match="Theta stops"):
        trajectory(APS, Header("a"), STILL | {"Theta": np.arange(24) // 3 / 100})


def test_a_detector_that_moves_away_is_refused_unless_the_config_gives_its_distance():
    header, detector = Header("a", columns={"camdist": np.linspace(500, 520, 24)}), next(iter(APS.detectors))
    with pytest.raises(MrbcdiError, match="distance_mm changes"):
        distance(APS, header, detector)
    assert distance(APS, header, detector, ScanSettings(distance_mm=510)) == 510


def test_recorded_filters_are_a_gain_however_strong():
    filters, sixs = np.r_[[0] * 10, [3] * 4, [0] * 10], Instrument.model_validate("soleil-sixs")
    motors = {"gamma": 30, "delta": 5, "Monochromator/energy": 9, "i14-c-c00-ex-config-att/att_coef": 5}
    header = Header("a", "fly", {"mu": np.arange(24) / 100, "scan_data/attenuation": filters}, motors)
    rocking = rocking_curve(ScanSettings(), sixs, header, 24, [])
    np.testing.assert_allclose(rocking.transmission, 5.0 ** -np.roll(filters, -2))
    assert (rocking.flux[:-2] == 1).all()


def test_repeats_are_aligned_and_summed_with_their_own_flux(tmp_path):
    first, second = noisy(pattern()), noisy(pattern(centre=np.add(CENTRE, (1, -2, 3)), height=5e3), 1)
    write_scan(tmp_path, second, 6)
    crop = cropped(write_scan(tmp_path, first), number="5-6")
    scan = crop.scan
    np.testing.assert_array_equal(scan.counts[:-1, 2:, :-3], first[:-1, 2:, :-3] + second[1:, :-2, 3:])
    assert (scan.name, scan.gain[5, 5, 5], crop.warnings) == ("5+6", 1, [])
    assert scan.gain[-1, 5, 5] == pytest.approx(2 / 3, abs=0.01)


def test_a_repeat_of_another_crystal_or_reflection_is_not_summed_silently(tmp_path):
    write_scan(tmp_path, noisy(pattern(fringe=(3, 7, 3))), 6)
    section = write_scan(tmp_path, noisy(pattern()))
    assert "repeat 6 differs" in cropped(section, number=[5, 6]).warnings[0]
    spec = tmp_path / "au.spec"
    spec.write_text(spec.read_text().replace("#P0 32", "#P0 38", 1))
    with pytest.raises(MrbcdiError, match="Scan 6: is of another reflection"):
        cropped(section, number=[5, 6])


def test_binning_on_the_chip_is_the_same_as_binning_afterwards(tmp_path):
    counts = noisy(pattern(fringe=(4, 8, 8)))
    later = cropped_array(tmp_path, counts, crop={"bin": (1, 2, 2)})
    section = write_scan(tmp_path, counts.reshape(24, 24, 2, 28, 2).sum((2, 4)))
    with pytest.raises(MrbcdiError, match="or binning"):
        cropped(section)
    chip = cropped(section, binning=[2, 2])
    assert chip.scan.binning == [1, 2, 2]
    np.testing.assert_array_equal(chip.scan.counts, later.scan.counts)
    np.testing.assert_allclose(chip.scan.steps, later.scan.steps, atol=1e-7)
    np.testing.assert_allclose(chip.pose.from_beam, later.pose.from_beam, atol=0.05)


@pytest.mark.parametrize(("unit", "pedestal", "sd"), [(170, 500, 8), (40, 1200, 6), (1e-5, 0, 0), (20, 0, 0)])
def test_other_units_are_measured_from_the_noise_or_can_be_stated(tmp_path, unit, pedestal, sd):
    readings = unit * WIDE + np.random.default_rng(0).normal(pedestal, sd, WIDE.shape)
    crop = cropped_array(tmp_path, readings)
    assert "not photons" in crop.warnings[0] and ("pedestal of" in crop.warnings[0]) == bool(pedestal)
    assert crop.scan.counts.sum() == pytest.approx(WIDE.sum(), rel=0.1)
    stated = cropped_array(tmp_path, readings, counts_per_photon=unit, pedestal=pedestal)
    assert np.mean(stated.scan.counts == WIDE) > 0.998 and not stated.warnings


@pytest.mark.parametrize("background", [0.3, 5, 500])
def test_a_background_of_photons_is_no_pedestal(tmp_path, background):
    counts = WIDE + noisy(np.full(WIDE.shape, float(background)), 1)
    np.testing.assert_array_equal(cropped_array(tmp_path, counts).scan.counts, counts)


def test_square_roots_are_refused(tmp_path):
    with pytest.raises(MrbcdiError, match="square roots"):
        cropped_array(tmp_path, np.sqrt(WIDE).astype(np.float32))


def test_an_energy_scan_may_be_typed(tmp_path):
    angles = typed("")["scans"][0]["angles"] | {"th": 10}
    crop = cropped_array(tmp_path, noisy(pattern()), angles=angles, energy={"start": 9000, "step": 1})
    assert crop.pose.energy_kev == pytest.approx(9 + place(crop)[0] / 1000)
    listed = cropped_array(tmp_path, noisy(pattern()), angles=angles, energy=[9 + i / 1e3 for i in range(24)])
    assert_same(listed, crop)
    shaky = 9 + (np.arange(24) + np.random.default_rng(0).normal(0, 0.05, 24)) / 100
    crop = cropped_array(tmp_path, noisy(pattern()), angles=angles, energy=shaky.tolist())
    assert any(crop.pose.shear) and "steps are uneven" in crop.warnings[0]


@pytest.mark.parametrize("moving", ["energy", "angle"])
def test_each_voxel_knows_the_pixel_that_recorded_it_also_in_slid_frames(tmp_path, moving):
    counts = noisy(pattern() + 5)
    still = {"angles": typed("")["scans"][0]["angles"] | {"th": 10}, "energy": {"start": 9000, "step": 10}}
    keys = still if moving == "energy" else {}
    scan = cropped_array(tmp_path, counts, crop={"shape": (16, 20, 24)}, **keys).scan
    part = scan.take([np.array([1, 4, 5, 9]), slice(2, None, 3), slice(None)])
    assert (len(part.chip.pixels) > 1) == (moving == "energy")
    raw = counts[scan.frames[[1, 4, 5, 9], None, None], part.chip.rows[..., None], part.chip.columns[:, None]]
    np.testing.assert_array_equal(raw[~part.mask], part.counts[~part.mask])
