"""Each scan gets its own frames, and each frame its own angle."""

from dataclasses import replace

import numpy as np
import pytest
from beamtime import CENTRE, assert_same, cropped, cropped_array, noisy, pattern, place, typed, write_scan

from mrbcdi import store
from mrbcdi.config.window import Window
from mrbcdi.data import Experiment, Scan
from mrbcdi.errors import MrbcdiError
from mrbcdi.prepare.window import crop as crop_prepared

COUNTS = noisy(pattern())
ANGLES = 10 + np.arange(24) / 100
SWAPPED = np.r_[:9, 10, 9, 11:24]
WANDERING = np.argsort(np.arange(24) + np.random.default_rng(0).normal(0, 2, 24))


def at_angles(folder, counts, angles, **keys):
    return cropped_array(
        folder, counts, angles=typed("")["scans"][0]["angles"] | {"th": list(angles)}, **keys
    )


def test_frames_named_after_another_file_are_refused_or_doubted(tmp_path):
    section, frames = write_scan(tmp_path, COUNTS), tmp_path / "frames"
    (frames / "au_S0005").rename(frames / "scan_0005")
    assert not cropped(section).warnings
    (frames / "scan_0005").rename(frames / "pt_S0005")
    assert "pt_S0005, are not named after au.spec" in cropped(section).warnings[0]
    for witness in (frames / "au_S0006", tmp_path / "pt.spec"):
        witness.touch()
        with pytest.raises(MrbcdiError, match=r"scan 5 of au\.spec, since pt_S0005 is named after another"):
            cropped(section)
        assert not cropped(section, stack=frames / "pt_S0005").warnings
        witness.unlink()


def test_a_spec_file_that_was_renamed_keeps_its_frames(tmp_path):
    section = write_scan(tmp_path, COUNTS)
    assert not cropped(section | {"spec": (tmp_path / "au.spec").rename(tmp_path / "copy.spec")}).warnings


@pytest.mark.parametrize(("points", "refused"), [(24, (1, 2)), (9, (1,))])
def test_a_number_used_twice_needs_a_stack_unless_the_frames_can_only_be_one_scans(tmp_path, points, refused):
    write_scan(tmp_path, COUNTS[:points], planned=24)
    (tmp_path / "frames/au_S0005").rename(tmp_path / "frames/au_S0005_old")
    section = write_scan(tmp_path, COUNTS)
    for occurrence in refused:
        with pytest.raises(MrbcdiError, match=r"would take the same frames.*stack"):
            cropped(section, occurrence=occurrence)
    keys = {"stack": tmp_path / "frames/au_S0005"} if 2 in refused else {}
    np.testing.assert_array_equal(cropped(section, occurrence=2, **keys).scan.counts, COUNTS)


@pytest.mark.parametrize("axes", [[0], [1], [2], [0, 1, 2]])
def test_a_peak_in_the_corners_is_refused_with_the_shift_that_mends_it(tmp_path, axes):
    shifted, advice = np.fft.ifftshift(COUNTS, axes), rf"fftshift\(counts, \{axes}\)"
    with pytest.raises(MrbcdiError, match=advice):
        cropped_array(tmp_path, shifted)
    scan = replace(cropped_array(tmp_path, COUNTS).scan, counts=shifted)
    with pytest.raises(MrbcdiError, match=advice):
        crop_prepared(Experiment([scan], [4] * 6, np.eye(3), "prepared"), Window())


@pytest.mark.parametrize("order", [SWAPPED, WANDERING, WANDERING[::-1], np.r_[0:24:2, 23:0:-2]])
def test_frames_out_of_order_keep_their_angles_and_their_numbers(tmp_path, order):
    crop, plain = at_angles(tmp_path, COUNTS[order], ANGLES[order]), cropped_array(tmp_path, COUNTS)
    scan, pose = crop.scan, crop.pose
    assert not crop.warnings and (np.diff(scan.axes[0]) > 0).all()
    np.testing.assert_array_equal(scan.counts, COUNTS[order][scan.frames])
    np.testing.assert_allclose(
        pose.angles["Theta"] + pose.step_deg * scan.axes[0], ANGLES[order][scan.frames]
    )
    np.testing.assert_allclose(scan.peak, plain.scan.peak, atol=1e-5)
    assert order[round(place(crop)[0])] == round(CENTRE[0])


def test_keys_and_messages_use_the_saved_numbers(tmp_path):
    counts, saved = COUNTS[WANDERING], np.argsort(WANDERING)
    counts[saved[13]] = 0
    keys = {"skip_frames": [int(saved[4])], "aliens": [{"frames": (int(saved[20]),) * 2}]}
    crop = at_angles(tmp_path, counts, ANGLES[WANDERING], peak=(int(saved[11]), 25, 22), **keys)
    assert np.flatnonzero(crop.scan.mask.any((1, 2))).tolist() == [4, 13, 20]
    assert all(saved[[4, 13, 20]] != [4, 13, 20]) and str(saved[13]) in crop.warnings[0].split("holds")[0]
    store.save(tmp_path / "scan.zarr", crop.scan.take([slice(3, 9), slice(None), slice(None)]))
    np.testing.assert_array_equal(store.load(tmp_path / "scan.zarr", Scan).frames, saved[3:9])
    binned = at_angles(tmp_path, counts, ANGLES[WANDERING], crop={"bin": (2, 1, 1)})
    np.testing.assert_array_equal(binned.scan.frames, saved[::2])


def test_readings_out_of_order_are_not_believed_against_the_counts(tmp_path):
    misread = ANGLES.copy()
    misread[[6, 14]] = ANGLES[5] - 0.001, ANGLES[19] + 0.002
    crop = at_angles(tmp_path, COUNTS, misread)
    assert_same(crop, cropped_array(tmp_path, COUNTS))
    assert "frame 6, 14, which is placed between" in crop.warnings[0]
