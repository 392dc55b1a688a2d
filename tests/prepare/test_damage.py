"""Counts that no band-limited pattern could give, and sound ones that look odd."""

import numpy as np
import pytest
from beamtime import cropped_array, noisy, pattern, place, typed

from mrbcdi.config.sample import Grid
from mrbcdi.data import Experiment
from mrbcdi.errors import MrbcdiError
from mrbcdi.prepare.geometry import measure_geometry

SHAPE, CENTRE = (32, 56, 60), (15.3, 27.6, 30.2)
COUNTS = noisy(pattern(SHAPE, CENTRE, 1e5, (3.5, 3.5, 3.5)))
EFFICIENCY = np.random.default_rng(0).lognormal(0, 0.1, SHAPE[1:])
UNEVEN = noisy(pattern(SHAPE, CENTRE, 1e5, (3.5, 3.5, 3.5)) * EFFICIENCY)


def geometry_of(crop):
    return measure_geometry(Experiment([crop.scan], [4, 4, 4, 90, 90, 90], np.eye(3), "measured"), Grid())


def assert_ball(crop, oversampling=3.5, rtol=0.08):
    """The ball is as wide as the field of view over the oversampling, and its outermost 8% do not show."""
    geometry = geometry_of(crop)
    np.testing.assert_allclose(geometry.sampling[0].oversampling[1:], oversampling / 0.92, rtol)
    assert min(geometry.sampling[0].oversampling) > 0.7 * oversampling
    assert not [warning for warning in geometry.warnings if "span" not in warning]


@pytest.mark.parametrize(
    ("oversampling", "turns", "top"), [(2, 0, 1e6), (3, 2, 6e4), (6, 1, 250), (3, 0, 60)]
)
def test_a_sound_scan_of_a_bent_and_dislocated_ball_is_left_alone(tmp_path, oversampling, turns, top):
    x, y, z = (np.indices((64,) * 3) - 31.3) * oversampling / 32
    phase = turns * (2 * np.pi * x * y / 3 + np.arctan2(y, z))
    intensity = abs(np.fft.fftshift(np.fft.fftn((x**2 + y**2 + z**2 < 1) * np.exp(1j * phase)))) ** 2
    crop = cropped_array(tmp_path, noisy(intensity * top / intensity.max()))
    assert not crop.warnings and not crop.scan.mask.any()


@pytest.mark.parametrize(
    "hole",
    [
        np.s_[:, :, 31:35],
        np.s_[:, 26:28],
        np.s_[16, 30:],
        np.s_[13:15, :27, 29:],
        np.s_[:, 29:34, 25:30],
        np.s_[15, 29],
    ],
)
def test_zeros_that_were_not_measured_are_masked_and_do_not_swell_the_crystal(tmp_path, hole):
    lost = np.zeros(SHAPE, bool)
    lost[hole] = True
    crop = cropped_array(tmp_path, COUNTS * ~lost)
    np.testing.assert_array_equal(crop.scan.mask, lost)
    assert "rectangles of zeros" in crop.warnings[0]
    assert_ball(crop)


@pytest.mark.parametrize(
    ("flag", "kind"),
    [(2**32 - 1, np.float32), (2**31 - 1, float), (2**32 - 2, np.int64), (999_999, np.int32)],
)
def test_flags_are_masked_in_whatever_type_they_were_saved(tmp_path, flag, kind):
    bad = (COUNTS > 8e4) | np.isin(np.arange(60), (37, 38, 39))
    crop = cropped_array(tmp_path, np.where(bad, flag, COUNTS.astype(np.int64)).astype(kind))
    np.testing.assert_array_equal(crop.scan.mask, bad)
    assert_ball(crop)


@pytest.mark.parametrize(
    "saved", [COUNTS.astype(np.uint16), COUNTS.astype(np.int16), COUNTS % 2**12, COUNTS % 2**8]
)
def test_a_counter_that_wrapped_is_refused(tmp_path, saved):
    with pytest.raises(MrbcdiError, match=r"counts\.npy.*overflows and wraps"):
        cropped_array(tmp_path, saved)


def test_a_node_beside_a_mask_is_no_hole(tmp_path):
    counts = COUNTS.copy()
    counts[14:17, 32, 26:34] = 0
    crop = cropped_array(tmp_path, counts, aliens=[{"rows": (33, 36)}])
    assert not crop.scan.mask[:, :33].any()


def test_the_advice_for_a_wrapped_counter_works_and_a_lost_sign_needs_none(tmp_path):
    top = {"frames": (14, 17), "rows": (26, 29), "columns": (29, 32)}
    scan = cropped_array(tmp_path, COUNTS.astype(np.uint16), aliens=[top]).scan
    np.testing.assert_array_equal(scan.counts, COUNTS * ~scan.mask)
    np.testing.assert_array_equal(
        cropped_array(tmp_path, (COUNTS // 2).astype(np.int16)).scan.counts, COUNTS // 2
    )


@pytest.mark.parametrize(
    ("name", "first", "width", "beyond"), [("column", 36, 4, (35, 55)), ("row", 18, 5, (0, 18))]
)
def test_a_seam_that_is_left_out_is_located_and_can_be_declared(tmp_path, name, first, width, beyond):
    saved = np.delete(COUNTS, range(first, first + width), 1 + (name == "column"))
    with pytest.raises(MrbcdiError, match=f"near {name} ({first - 1}|{first}|{first + 1}), .*{name}_seams"):
        cropped_array(tmp_path, saved)
    origin = {"row": (256 - first, 100), "column": (80, 256 - first)}[name]
    scan = cropped_array(tmp_path, saved, origin=origin).scan  # there the chip has a seam of this width
    np.testing.assert_array_equal(scan.counts, COUNTS * ~scan.mask)
    assert not cropped_array(tmp_path, saved, aliens=[{f"{name}s": beyond}]).scan.mask[:, 28, 30].any()


@pytest.mark.parametrize(
    ("counts", "white", "gain", "word"),
    [
        (UNEVEN, EFFICIENCY, EFFICIENCY, None),
        (UNEVEN, 1 / EFFICIENCY, EFFICIENCY, "inverse of the flat field"),
        (COUNTS, EFFICIENCY, np.ones_like(EFFICIENCY), "applied already"),
    ],
)
def test_a_whitefield_is_used_as_the_counts_call_for(tmp_path, counts, white, gain, word):
    np.save(tmp_path / "white.npy", white)
    crop = cropped_array(tmp_path, counts, whitefield=tmp_path / "white.npy")
    np.testing.assert_allclose(crop.scan.gain[3], gain / np.median(gain), rtol=1e-3)
    assert [word in warning for warning in crop.warnings] == [True] * bool(word)


def test_a_missing_flat_field_is_named_and_the_sampling_is_not_blamed(tmp_path):
    crop = cropped_array(tmp_path, UNEVEN)
    assert len(crop.warnings) == 1 and "Give it as whitefield" in crop.warnings[0]
    assert_ball(crop, rtol=0.35)


@pytest.mark.parametrize("steps", [np.resize([0.3, 1.7], 32), np.random.default_rng(0).uniform(0.2, 1.8, 32)])
def test_very_uneven_steps_do_not_swell_the_crystal(tmp_path, steps):
    places = np.cumsum(steps)
    counts = noisy([pattern((1, 56, 60), (16 - x, *CENTRE[1:]), 1e5, (3.5,) * 3)[0] for x in places])
    angles = typed("")["scans"][0]["angles"] | {"th": (10 + places / 100).tolist()}
    crop = cropped_array(tmp_path, counts, angles=angles)
    assert not crop.warnings
    np.testing.assert_allclose(place(crop)[1:], CENTRE[1:], atol=0.05)
    even = geometry_of(cropped_array(tmp_path, COUNTS))
    np.testing.assert_allclose(geometry_of(crop).size_nm, even.size_nm, rtol=0.08)
    assert geometry_of(crop).warnings == even.warnings
