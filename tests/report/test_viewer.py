"""The 3D view's data, and the limit on the page's size."""

import json
from base64 import b64decode

import numpy as np
import pytest
from exact import crystal_with, exact_result
from PIL import Image

import mrbcdi
from mrbcdi.report import page, viewer
from mrbcdi.report.scene import Scene

CRYSTAL = crystal_with(size_nm=280, shape="plate")
RESULT = exact_result(CRYSTAL, side=(28, 29, 30))


@pytest.mark.parametrize("most_bytes", [viewer.MOST_BYTES, 1.2e5])
def test_each_value_is_at_its_place_on_fine_and_on_coarse_voxels(most_bytes, monkeypatch):
    monkeypatch.setattr(viewer, "MOST_BYTES", most_bytes)
    text = viewer.viewer(Scene(RESULT))["data"]
    data = json.loads(text)
    assert len(text) < most_bytes + 5000 and (data["step"] > RESULT.voxel_nm) == (most_bytes < 1e6)
    solid = np.frombuffer(b64decode(data["solid"]), "u1").reshape(data["shape"])
    [field] = (field for field in data["fields"] if field["name"] == "strain xz")
    values = np.frombuffer(b64decode(field["levels"]), "<f4")[np.frombuffer(b64decode(field["codes"]), "u1")]
    at = np.argwhere(solid > 0) * data["step"] + data["origin"]
    inner = CRYSTAL.depth(at) > 1.5 * RESULT.voxel_nm
    true = 1e4 * CRYSTAL.strain(at[inner])[:, 0, 2]
    assert np.std(values[inner] - true) < 0.15 * true.std()
    points = np.frombuffer(b64decode(data["points"]), "<f4").reshape(-1, 3)
    assert np.median(abs(CRYSTAL.depth(points))) < 2


def test_large_figures_are_shrunk_until_the_page_is_under_15_mb(tmp_path):
    noise = np.random.default_rng(0).integers(256, size=(300, 400, 3), dtype=np.uint8)
    Image.fromarray(noise).save(tmp_path / "a.png")
    assert len(page.embedded({"a": tmp_path / "a.png"}, 5e4)["images"]["a"]) < 5e4 * 4 / 3
    Image.fromarray(noise[:40]).save(tmp_path / "b.png")
    both = page.embedded({name: tmp_path / f"{name}.png" for name in "ba"}, 2e5)["images"]
    assert b64decode(both["b"]) == (tmp_path / "b.png").read_bytes()  # shrinking the larger is enough
    assert sum(map(len, both.values())) < 2e5 * 4 / 3
    small = len(mrbcdi.view_crystal(RESULT).encode())
    assert small + viewer.MOST_BYTES < page.MOST_BYTES - 5e6  # which is left for the figures


def test_a_pdf_that_finds_no_room_is_linked_to(tmp_path):
    for name, size in {"small": 100, "large": 10_000}.items():
        Image.new("RGB", (4, 4)).save(tmp_path / f"{name}.png")
        (tmp_path / f"{name}.pdf").write_bytes(bytes(size))
    pdfs = page.embedded({path.stem: path for path in tmp_path.glob("*.png")}, room=5000)["pdfs"]
    assert b64decode(pdfs["small"].partition(",")[2]) == bytes(100) and pdfs["large"] == "figures/large.pdf"


def test_backticks_become_code_and_what_they_hold_stays_text():
    html = page.render_view({"data": "", "library": ""}, "Give `material` or `<b>`.")
    assert "Give <code>material</code> or <code>&lt;b&gt;</code>." in html
