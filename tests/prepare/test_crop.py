"""Corrections, masks, the peak and the window."""

import numpy as np
import pytest
import tifffile
from beamtime import CENTRE, SHAPE, cropped, cropped_array, noisy, pattern, place, typed, write_scan

from mrbcdi.config.measured import Measured
from mrbcdi.config.simulated import Simulated
from mrbcdi.config.window import Window
from mrbcdi.errors import MrbcdiError
from mrbcdi.prepare.peak import strongest, survey_frame
from mrbcdi.simulate.scans import simulate


def test_a_clean_scan_keeps_its_counts_and_has_its_axes_at_the_peak(tmp_path):
    counts = noisy(pattern())
    crop = cropped_array(tmp_path, counts)
    np.testing.assert_array_equal(crop.scan.counts, counts)
    np.testing.assert_allclose([-axis[0] for axis in crop.scan.axes], CENTRE, atol=0.02)
    assert not crop.scan.mask.any()
    assert not crop.warnings


def test_whitefield_and_monitor_go_into_the_gain_and_the_dark_into_the_mask(tmp_path):
    white = np.random.default_rng(1).uniform(0.6, 1.4, (512, 512)) * np.linspace(1, 3, 512)
    white[85, 103], dark = 0, np.zeros((512, 512), np.int32)
    dark[90, 101], monitor = 100, np.linspace(2000, 1000, SHAPE[0]).round()
    tifffile.imwrite(tmp_path / "white.tif", white)
    tifffile.imwrite(tmp_path / "dark.tif", dark)
    counts = noisy(pattern() * white[80:128, 100:156] * monitor[:, None, None] / 1500)
    section = write_scan(tmp_path, counts, monitor=monitor)
    crop = cropped(section, whitefield=tmp_path / "white.tif", dark=tmp_path / "dark.tif")
    scan, bright = crop.scan, pattern() > 2000
    assert np.argwhere(scan.mask.any(0)).tolist() == [[5, 3], [10, 1]]
    np.testing.assert_array_equal(scan.counts[~scan.mask], counts[~scan.mask])
    ratio = (scan.counts / scan.gain)[bright] / pattern()[bright]
    assert ratio.std() / ratio.mean() < 0.02
    flat = scan.chip.flat.take(scan.chip.pixels)
    np.testing.assert_allclose(
        flat[0] / flat[0, 0, 0], white[80:128, 100:156] / white[80, 100] * (flat[0] > 0), 1e-5
    )
    assert scan.gain.mean() == pytest.approx(1, abs=0.05)
    np.testing.assert_allclose(place(crop), CENTRE, atol=0.02)
    assert np.ptp(cropped(section, monitor=False).scan.gain) == 0
    with pytest.raises(MrbcdiError, match=r"white\.tif.*Is it a dark image"):
        cropped(section, dark=tmp_path / "white.tif")


def test_a_dead_monitor_is_not_used_and_a_frame_without_beam_is_masked(tmp_path):
    dead = cropped(write_scan(tmp_path, noisy(pattern()), 1, monitor=np.zeros(24)))
    assert "Monitor reads nothing" in dead.warnings[0]
    assert (dead.scan.gain == 1).all()
    lost = cropped(write_scan(tmp_path, noisy(pattern()), 2, monitor=1000 * (np.arange(24) != 4)))
    assert np.flatnonzero(lost.scan.mask.any((1, 2))).tolist() == [4]


def hot_pixel(counts):
    counts[:, 8, 40] = 10**6


def hot_pixel_beside_the_peak(counts):
    counts[:, 27, 25] += 3000


def hot_patch(counts):
    counts[:, 3:9, 44:50] = 10**5


def cosmic_ray(counts):
    counts[14, 30, 26] = 10**7


def dead_pixel_in_the_peak(counts):
    counts[:, 26, 23] = 0


def background(counts):
    counts += noisy(np.full(SHAPE, 40.0), 1)


def taller_but_weaker_stray(counts):
    counts += noisy(pattern(centre=(20, 6, 48), height=2e4, fringe=(2, 3, 3)), 1)


def flagged_pixels(counts):
    counts[11, 24, 20], counts[12, 27, 23] = -1, np.iinfo(np.int32).max


def saturation(counts):
    counts[counts > 7000] = 7000


def lost_frame(counts):
    counts[13] = 0


@pytest.mark.parametrize(
    ("spoil", "masked"),
    [
        (hot_pixel, 24),
        (hot_pixel_beside_the_peak, 24),
        (hot_patch, 24 * 36),
        (cosmic_ray, 1),
        (dead_pixel_in_the_peak, 24),
        (background, 0),
        (flagged_pixels, 2),
        (saturation, (noisy(pattern()) >= 7000).sum()),
        (lost_frame, 48 * 56),
    ],
)
def test_the_peak_stays_where_it_is_and_only_the_damage_is_masked(tmp_path, spoil, masked):
    counts = noisy(pattern())
    spoil(counts)
    crop = cropped_array(tmp_path, counts)
    np.testing.assert_allclose(place(crop), CENTRE, atol=0.06)
    assert crop.scan.mask.sum() == masked


def test_a_barely_oversampled_peak_is_no_hot_pixel(tmp_path):
    crop = cropped_array(tmp_path, noisy(pattern(centre=(12, 24, 24), height=1e6, fringe=(2, 2, 2))))
    assert not crop.scan.mask.any()


def test_a_dim_peak_is_found(tmp_path):
    crop = cropped_array(tmp_path, noisy(pattern(height=15) + 0.05))
    np.testing.assert_allclose(place(crop), CENTRE, atol=0.4)


def test_a_taller_but_weaker_stray_is_not_taken_for_the_peak(tmp_path):
    counts = noisy(pattern())
    taller_but_weaker_stray(counts)
    crop = cropped_array(tmp_path, counts)
    np.testing.assert_allclose(place(crop), CENTRE, atol=0.06)
    assert crop.scan.mask.flat[counts.argmax()]


def test_the_centre_of_a_split_peak_lies_between_its_lobes(tmp_path):
    lobes = pattern(centre=(12, 24, 22)) + pattern(centre=(12, 24, 33), height=5e3)
    crop = cropped_array(tmp_path, noisy(lobes))
    np.testing.assert_allclose(place(crop), (12, 24, 22 + 11 / 3), atol=0.15)
    assert not crop.warnings


def test_a_rival_peak_is_reported_and_can_be_chosen_or_masked(tmp_path):
    shape, first, second = (24, 48, 120), (11, 25, 20), (13, 20, 100)
    counts = noisy(pattern(shape, first) + pattern(shape, second, height=6e3))
    crop = cropped_array(tmp_path, counts)
    assert "there is another near [13, " in crop.warnings[0]
    own, other = (pattern(shape, *each)[~crop.scan.mask].sum() for each in ((first,), (second, 6e3)))
    assert own > 0.99 * pattern(shape, first).sum() and other < 0.002 * own
    np.testing.assert_allclose(place(cropped_array(tmp_path, counts, peak=(12, 22, 98))), second, atol=0.05)
    crop = cropped_array(tmp_path, counts, aliens=[{"frames": (2, 20), "columns": (0, 50)}])
    np.testing.assert_allclose(place(crop), second, atol=0.05)
    assert crop.scan.mask.sum() == 19 * 48 * 51


@pytest.mark.parametrize("frames", [(), (24,)])
def test_a_mask_file_and_nan_are_masked(tmp_path, frames):
    mask, counts = np.zeros((*frames, 48, 56), bool), noisy(pattern()).astype(float)
    mask[..., 3:6, 7], counts[1, 2, 3] = True, np.nan
    np.save(tmp_path / "mask.npy", mask)
    scan = cropped_array(tmp_path, counts, mask=tmp_path / "mask.npy").scan
    np.testing.assert_array_equal(scan.mask, mask | np.isnan(counts))
    assert np.isfinite(scan.counts).all()


def test_seams_are_opened_and_masked(tmp_path):
    whole = noisy(pattern((24, 53, 60), (11.3, 33.6, 18.2)))
    saved = np.delete(np.delete(whole, range(16, 21), 1), range(36, 40), 2)
    crop = cropped(write_scan(tmp_path, saved, region="220 56 240 48"), direct_beam=(260, 230))
    scan = crop.scan
    assert scan.mask[:, 16:21].all()
    assert scan.mask[:, :, 36:40].all()
    np.testing.assert_array_equal(scan.counts[~scan.mask], whole[~scan.mask])
    np.testing.assert_allclose(crop.pose.from_beam, (240 + 33.6 - 265, 220 + 18.2 - 230), atol=0.05)


def test_a_peak_at_the_edge_gives_a_warning_and_a_one_sided_window(tmp_path):
    crop = cropped_array(tmp_path, noisy(pattern(centre=(11, 25, 2))), crop={"shape": (16, 16, 16)})
    assert "2 columns from the edge" in crop.warnings[-1]
    assert crop.scan.counts.shape in ((16, 16, 10), (16, 16, 11))


@pytest.mark.parametrize("step", [0.01, -0.01])
def test_uneven_steps_keep_their_true_positions(tmp_path, step):
    places = np.r_[0:8:2, 8:14:0.5, 14:22] + np.random.default_rng(0).normal(0, 0.02, 24)
    counts = noisy(np.sinc((places - 11.3) / 4)[:, None, None] ** 2 * pattern((1, 48, 56), (0, 25, 22)))
    angles = typed("")["scans"][0]["angles"] | {"th": (10 + step * places).tolist()}
    crop = cropped_array(tmp_path, counts, angles=angles)
    assert crop.pose.angles["Theta"] == pytest.approx(10 + step * 11.3, abs=5e-4)
    assert (np.diff(crop.scan.axes[0]) > 0).all()
    np.testing.assert_allclose(
        crop.pose.angles["Theta"] + crop.pose.step_deg * crop.scan.axes[0], angles["th"]
    )


def test_binning_keeps_the_peak_and_the_place_of_the_counts(tmp_path):
    def mean_q(scan):
        return scan.peak + [np.average(scan.along(axis), weights=scan.counts) for axis in np.eye(3)]

    fine = cropped_array(tmp_path, noisy(pattern())).scan
    coarse = cropped_array(tmp_path, noisy(pattern()), crop={"bin": (2, 3, 2)}).scan
    assert (coarse.counts.shape, coarse.counts.sum()) == ((12, 16, 28), fine.counts.sum())
    np.testing.assert_allclose(coarse.steps, fine.steps * (2, 3, 2))
    np.testing.assert_allclose(mean_q(coarse), mean_q(fine), atol=0.02 * abs(fine.steps).max())


def test_a_scans_crop_replaces_only_the_keys_that_it_gives(tmp_path):
    section = typed(tmp_path)
    section["scans"][0]["crop"] = {"bin": (1, 2, 2)}
    measured = Measured(**section)
    scan = measured.completed(measured.scans[0], Window(shape=(16, 16, 16), bin=(2, 1, 1)))
    assert scan.crop == Window(shape=(16, 16, 16), bin=(1, 2, 2))


@pytest.mark.parametrize(
    ("counts", "keys", "message"),
    [
        (np.zeros(SHAPE), {}, "no counts above zero"),
        (np.full(SHAPE, np.nan), {}, "no counts above zero"),
        (noisy(np.full(SHAPE, 5.0)), {}, "no Bragg peak stands out"),
        (noisy(np.full(SHAPE, 0.01)), {}, "no Bragg peak stands out"),
        (pattern()[:5], {}, "has 5 points"),
        (pattern(), {"peak": (3, 60, 3)}, r"peak at \[3, 60, 3\] lies outside"),
        (pattern(), {"aliens": [{"frames": (30, 40)}]}, "aliens at"),
        (pattern(), {"origin": (500, 0)}, "overrun 34idcTIM2"),
        (
            pattern(),
            {"angles": {"th": {"start": 0, "step": 0.01}, "chi": 90, "phi": 0, "del": 0, "gam": 30}},
            "turning Theta does not",
        ),
        (pattern().astype(complex), {}, "not counts"),
    ],
)
def test_what_cannot_be_cropped_is_named(tmp_path, counts, keys, message):
    with pytest.raises(MrbcdiError, match=f"counts.npy.*{message}"):
        cropped_array(tmp_path, counts, **keys)


@pytest.mark.parametrize("oversampling", [2.5, 7])
@pytest.mark.parametrize(
    "keys",
    [
        {"phase_turns": 5},
        {"shape": "plate"},
        {"shape": "rod", "phase_turns": 2},
        {"dislocations": [{"burgers": (0.5, 0.5, 0)}] * 2},
        {"inclusions": [{"radius_nm": 90, "at_nm": (0, 0, 0), "strain": 2e-3}]},
    ],
)
def test_a_crystals_own_lobes_and_flares_are_no_rivals(keys, oversampling):
    keys = keys | {"reflections": [(1, 1, 1)], "window": (64, 64, 64), "oversampling": oversampling}
    counts = simulate(Simulated(**keys))[1].scans[0].counts
    assert not strongest(np.array([survey_frame(frame, 4) for frame in counts]))[1]
