"""The look at raw frames: what is masked and why, the target, and the page in a browser."""

from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
import yaml
from beamtime import CENTRE, SHAPE, cropped, first_scan, noisy, pattern, write_scan

import mrbcdi
from mrbcdi.prepare.chip import inclusive
from mrbcdi.prepare.look import LEVELS, WHY, look_at_raw
from mrbcdi.report.projections import projections_figure

STRAY, HOT, DARK, SPIKE = (19, 8, 45), (40, 6), (3, 4), (2, 44, 50)


@pytest.fixture(scope="module")
def counts():
    counts = noisy(pattern() + pattern(centre=STRAY, height=300, fringe=(1.5, 2, 2)))
    counts[:, *HOT], counts[SPIKE] = 5000, 9000
    return counts


@pytest.fixture
def section(counts, tmp_path):
    dark = np.zeros(SHAPE[1:], np.int32)
    dark[DARK] = 50
    tifffile.imwrite(tmp_path / "dark.tif", dark)
    monitor = np.where(np.arange(SHAPE[0]) == 22, 1, 1000)
    return write_scan(tmp_path, counts, monitor=monitor) | {"dark": str(tmp_path / "dark.tif")}


def looked(section, most=10**6, **keys):
    return look_at_raw(*first_scan(section, **keys), most).repeats[0]


def test_each_masked_voxel_has_its_reason_and_they_are_those_that_the_fit_leaves_out(section, counts):
    keys = {"skip_frames": [5], "aliens": [{"frames": [17, 21], "rows": [4, 12], "columns": [41, 49]}]}
    look = looked(section, **keys)
    [volume] = look.volumes
    places = {"skipped": (5, 9, 9), "dropped": (22, 9, 9), "dark": (0, *DARK), "aliens": STRAY}
    for reason, place in (places | {"pixel": (0, *HOT), "outlier": SPIKE}).items():
        assert volume.why[place] == WHY[reason], reason
    np.testing.assert_array_equal(volume.why > 0, cropped(section, **keys).scan.mask)
    assert look.masked == np.bincount(volume.why.ravel())[1:].tolist()
    np.testing.assert_allclose(LEVELS[volume.levels], counts, rtol=0.05)
    assert look.curve[11] == counts[11][volume.why[11] == 0].sum() and look.readings[11] == pytest.approx(
        10.11
    )
    assert look.beam == pytest.approx([104 - 80, 128 - 100]) and look.peak == pytest.approx(CENTRE, abs=0.2)


def test_large_frames_are_binned_and_their_crop_is_shown_finer(section, counts):
    look = looked(section, most=12_000, crop={"shape": [12, 16, 20]})
    fine, whole = look.volumes
    assert np.ptp(look.crop, axis=1).tolist() == [11, 15, 19]
    assert np.mean(look.crop, axis=1) == pytest.approx(CENTRE, abs=2.5)
    rows, columns = (slice(first, last + 1) for first, last in look.crop[1:])
    np.testing.assert_allclose(LEVELS[fine.levels], counts[:, rows, columns], rtol=0.05)
    assert (fine.side, whole.side) == (1, 6) and fine.levels.size + whole.levels.size <= 12_000
    assert LEVELS[whole.levels[11, 4, 3]] == pytest.approx(counts[11, 24:30, 18:24].sum(), rel=0.05)


@pytest.mark.parametrize(
    ("keys", "said"),
    [({"aliens": [{"rows": [90, 99]}]}, "lies outside"), ({"aliens": [{"rows": [0, 47]}]}, "no counts")],
)
def test_a_scan_that_cannot_be_cropped_is_shown_with_the_cause(section, counts, keys, said):
    look = looked(section, **keys)
    assert said in look.error and look.crop is None
    np.testing.assert_allclose(LEVELS[look.volumes[0].levels], counts, rtol=0.05)


def test_a_missing_frame_is_marked_and_the_rest_are_shown(section, tmp_path):
    (tmp_path / "frames/au_S0005/au_S0005_00007.tif").write_bytes(b"")
    look = looked(section)
    assert "frame 7" in look.error
    assert np.flatnonzero((look.volumes[0].why == WHY["unread"]).all((1, 2))).tolist() == [7]


def test_the_reports_projections_outline_what_the_fit_masked_at_its_saved_place(section):
    experiment = mrbcdi.load_scans({"lattice": 4.078, "measured": section, "crop": {"shape": [20, 40, 50]}})
    [scan], [details] = experiment.scans, experiment.details["scans"]
    strays = np.zeros(SHAPE, bool)
    strays[17:21, 8:13, 41:46] = strays[4] = True
    strays = strays[scan.frames][:, *(inclusive(details[key]) for key in ("crop_rows", "crop_columns"))]
    along_frames, along_rows, *_ = projections_figure(
        experiment, SimpleNamespace(strays=[strays]), ["5"]
    ).axes
    box = along_frames.collections[0].get_paths()[0].get_extents()
    assert scan.counts.shape[1:] != SHAPE[1:] and box.extents == pytest.approx([40.5, 7.5, 45.5, 12.5])
    assert along_rows.collections[0].get_paths()[0].get_extents().intervaly == pytest.approx([3.5, 20.5])


def test_the_target_needs_neither_indices_that_fit_nor_a_fit(section, project):
    wrong = section | {"scans": [{"number": 5, "hkl": [4, 0, 0]}]}
    project.config["samples"]["raw"] = {"lattice": 4.078, "measured": wrong}
    project.run("look")
    assert '"name": "5"' in (project.folder / "results/raw/look.html").read_text("utf-8")
    assert (project.folder / "results/tiny/look.html").exists()
    assert not list(project.folder.glob("results/*/stages/start_*"))


def drag(page, plot, start, end, spans):
    """From one point to another of a plot, whose axes to the right and downward have these spans."""
    page.locator(plot).scroll_into_view_if_needed()
    box = page.locator(f"{plot} .nsewdrag").bounding_box()
    for point, act in ((start, page.mouse.down), (end, page.mouse.up)):
        x, y = ((at - low) / (high - low) for at, (low, high) in zip(point, spans, strict=True))
        page.mouse.move(box["x"] + x * box["width"], box["y"] + y * box["height"], steps=2)
        act()


def test_in_a_browser_a_drawn_box_and_marked_frames_give_lines_that_mask_them(section, open_page):
    section["scans"][0] |= {"name": "first", "skip_frames": [1]}
    page = open_page(mrbcdi.view_frames({"lattice": 4.078, "measured": section}))
    page.wait_for_function("() => document.getElementById('skip').onclick")
    assert "bright in the dark image" in page.inner_text("#masked") and "had no beam" in page.inner_text(
        "#warnings"
    )
    drag(page, "#across-0", (41, 4), (49, 12), [(-0.5, 55.5), (-0.5, 47.5)])
    page.wait_for_selector("#boxes input")
    drag(page, "#curve", (3, 0.3), (4, 0.6), [page.evaluate("byId('curve').layout.xaxis.range"), (0, 1)])
    page.fill("#move", "6")
    page.click("#skip")
    assert page.inner_text("#at").startswith("Frame 6, Theta 10.06")
    [entry] = yaml.safe_load(page.inner_text("#lines"))
    [box] = entry["aliens"]
    assert (box["rows"], box["columns"], entry["skip_frames"]) == ([4, 12], [41, 49], [1, 3, 4, 6])
    assert CENTRE[0] < box["frames"][0] <= STRAY[0] - 2 and box["frames"][1] >= STRAY[0] + 2
    scan = cropped(section | {"scans": [entry]}).scan
    assert scan.name == "first" and scan.mask[STRAY] and scan.mask[6].all() and not scan.mask[11, 25, 22]
    assert page.is_hidden("#covered")
    drag(page, "#across-2", (20, 8), (30, 14), [(-0.5, 47.5), (-0.5, 23.5)])
    page.wait_for_selector("#covered")
